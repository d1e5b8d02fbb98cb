import { defineStrategy, ops } from "@troupe/core";

export const solo = defineStrategy({
  name: "solo",
  roles: { agent: "one" },
  history: "keep",
  singleTurn: true,
  memberName: (ensemble) => ensemble,
  capacity: () => 1,
  accepts: () => ({ output: true }),
  verdicts: ({ members }) => ({ from: members.agent.name }),

  onRequest: ({ plan, request }) => ({
    ops: [ops.dispatch(plan.members.agent.name, request.prompt, { answer: true })],
  }),
  onResponse: ({ response }) => ({ ops: [ops.reply(response)] }),
});
