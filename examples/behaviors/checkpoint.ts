import { defineAgent } from "troupe";
import { z } from "zod";

const review = z.union([z.object({ approve: z.literal(true) }), z.object({ change: z.string() })]);
const goAhead = "The plan is approved. Carry it out.";

export default defineAgent<{ phase: "planning" | "waiting" | "approved" }>({
  init: () => ({ state: { phase: "planning" } }),
  preTurn({ state, text }) {
    if (state.phase === "planning") return { prompt: `${text}\n\nGive your plan, and do nothing yet.` };
    return { skip: state.phase === "waiting" || text !== goAhead };
  },
  postTurn: ({ state, response }) => ({
    state: { phase: state.phase === "planning" && response ? "waiting" : "planning" },
  }),
  onEvent({ state, event }) {
    const word = review.safeParse(event).data;
    if (!word || state.phase !== "waiting") return;
    return "approve" in word
      ? { state: { phase: "approved" }, prompt: goAhead }
      : { state: { phase: "planning" }, prompt: `Change the plan: ${word.change}` };
  },
});
