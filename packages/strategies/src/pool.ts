import { copiesOf, defineStrategy, type Member, ops, type Reduction } from "@troupe/core";
import { z } from "zod";

interface Rotation {
  next: number;
}

export const pool = defineStrategy({
  name: "pool",
  roles: { agent: "one" },
  options: z.object({ size: z.int().min(1).max(10_000).default(4).describe("How many workers share the requests.") }),
  singleTurn: true,
  memberName: () => "worker",
  independentCalls: true,
  plan: ({ members, options }) => copiesOf(members.agent, options.size),
  roster: (workers) => workers,
  capacity: (workers, { named }) => (named ? 1 : workers.length),
  maxRunning: (workers) => workers.length,
  accepts: () => ({ output: true }),
  verdicts: ([worker]) => (worker?.from === undefined ? [] : { from: worker.from }),

  onRequest({ plan: workers, request, conversation, shared, load }): Reduction<undefined, Rotation> {
    // A named conversation always uses the first worker, because that worker holds the conversation's history.
    const chosen = conversation.named ? 0 : leastLoaded(workers, shared?.next ?? 0, load);
    return {
      shared: { next: (chosen + 1) % workers.length },
      ops: [ops.dispatch(workers[chosen]?.name ?? "", request.prompt, { answer: true })],
    };
  },
  onResponse: ({ response }) => ({ ops: [ops.reply(response)] }),
  onDown: ({ agent }) => ({ ops: [ops.start(agent)] }),
});

/** The index of the first idle worker from `start` on, or else of the worker with the fewest turns. */
function leastLoaded(workers: Member[], start: number, load: (agent: string) => number): number {
  let best = { index: start, load: Infinity };
  for (let offset = 0; offset < workers.length && best.load > 0; offset++) {
    const index = (start + offset) % workers.length;
    const candidate = { index, load: load(workers[index]?.name ?? "") };
    if (candidate.load < best.load) best = candidate;
  }
  return best.index;
}
