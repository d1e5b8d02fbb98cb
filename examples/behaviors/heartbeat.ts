import { defineAgent, type Troupe } from "troupe";
import { z } from "zod";

const note = z.object({ note: z.string() });

export default defineAgent<{ notes: string[] }>({
  init: () => ({ state: { notes: [] } }),
  onEvent({ state, event }) {
    if (event === "tick") return state.notes.length > 0 ? { prompt: "Sum up what is new." } : {};
    const news = note.safeParse(event).data;
    if (news) return { state: { notes: [...state.notes, news.note].slice(-1000) } };
  },
  // Ticks that pile up behind a slow turn find the notes gone.
  preTurn: ({ state, text }) =>
    state.notes.length > 0 ? { prompt: [text, ...state.notes].join("\n- ") } : { skip: true },
  onResponse: () => ({ state: { notes: [] } }),
});

/** Returns the function that stops it. Call that before you close the troupe. */
export function beat(troupe: Troupe, name: string, everyMs: number): () => void {
  const timer = setInterval(() => troupe.notify(name, "tick").catch(console.error), everyMs);
  return () => clearInterval(timer);
}
