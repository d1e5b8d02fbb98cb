import { defineStrategy, ops, type Reduction } from "troupe";
import { z } from "zod";

interface Draft {
  text: string;
  revisions: number;
}

/** A writer drafts and a critic reviews, until the critic approves or the revisions run out. */
export default defineStrategy({
  name: "revise",
  roles: { writer: "one", critic: "one" },
  options: z.object({ maxRevisions: z.int().min(0).default(2) }),

  onRequest: ({ plan, request }): Reduction<Draft, undefined> => ({
    state: { text: "", revisions: 0 },
    ops: [ops.dispatch(plan.members.writer.name, request.prompt)],
  }),

  onResponse({ plan: { members, options }, request, state, agent, response }) {
    if (agent === members.writer.name) {
      const review = `Task: ${request.text}\n\nDraft: ${response.text}\n\nSay APPROVED, or what to change.`;
      return { state: { ...state, text: response.text }, ops: [ops.dispatch(members.critic.name, review)] };
    }

    const approved = /^\W*approved\b/i.test(response.text);
    if (approved || state.revisions === options.maxRevisions) {
      return { ops: [ops.reply(state.text, { details: { approved, revisions: state.revisions } })] };
    }
    return {
      state: { ...state, revisions: state.revisions + 1 },
      ops: [ops.dispatch(members.writer.name, `Revise your draft: ${response.text}`)],
    };
  },
});
