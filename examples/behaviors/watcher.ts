import { defineAgent } from "troupe";
import { z } from "zod";

const ciRun = z.object({ job: z.string(), passed: z.boolean(), log: z.string().default("") });

export default defineAgent<{ failing: string[] }>({
  init: () => ({ state: { failing: [] } }),
  onEvent({ state, event }) {
    const run = ciRun.safeParse(event).data;
    if (!run) return;
    if (run.passed) return { state: { failing: state.failing.filter((job) => job !== run.job) } };
    if (state.failing.includes(run.job)) return;
    return {
      state: { failing: [...state.failing, run.job] },
      prompt: `The job ${run.job} has begun to fail. Name the likely cause.\n\n${run.log.slice(-4000)}`,
    };
  },
});
