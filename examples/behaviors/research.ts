import { defineAgent } from "troupe";

type Research = { phase: "planning" | "answering" | "writing"; questions: string[]; report?: string; error?: string };

export default defineAgent<Research>({
  init: () => ({ state: { phase: "planning", questions: [] } }),
  preTurn: ({ state, text }) =>
    state.phase === "planning" ? { prompt: `List up to five questions to research, one a line, on: ${text}` } : {},
  onResponse({ state, response }) {
    if (state.phase === "writing") return { state: { ...state, report: response.text }, halt: true };
    const open = state.phase === "planning" ? (response.text.match(/^.+\?/gm) ?? []).slice(0, 5) : state.questions;
    const [next, ...questions] = open;
    return next
      ? { state: { phase: "answering", questions }, prompt: next }
      : { state: { phase: "writing", questions }, prompt: "Write a report from your answers." };
  },
  onError: ({ state, error }) => ({ state: { ...state, error: error.message }, halt: true }),
});
