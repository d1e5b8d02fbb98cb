import type { Approval } from "@troupe/core";
import { describeCall, parseOutput } from "../../approver.ts";
import { usageError } from "../../exit-code.ts";
import type { Call, Rest, SessionCommand } from "../command.ts";
import { splitWord } from "../words.ts";

const numbered = (label: string): Rest => ({ label, fits: (text) => /^\d+(\s|$)/.test(text) });

export const approvals: SessionCommand = {
  word: "approvals",
  summary: "list the tool calls that wait for you",
  async run({ session }) {
    const waiting = await session.approvals.waiting();
    if (waiting.length === 0) session.screen.note("No tool call is waiting.");
    for (const approval of waiting) {
      const { number, ensemble, token, agent, needs } = approval;
      const wish = needs === "output" ? "needs the output of" : "wants to call";
      session.screen.print(`${number}  ${ensemble} ${token}: ${agent} ${wish} ${describeCall(approval)}`);
    }
  },
};

export const approve: SessionCommand = {
  word: "approve",
  summary: "let a tool call go on, or give its output",
  rest: numbered("NUMBER [OUTPUT]"),
  async run(call) {
    const [{ id, tool, needs }, output] = await chosen(call);
    if (output && needs !== "output") throw usageError(`${tool} gives its own output. Type the number alone.`);
    await call.session.troupe.decide(id, { approve: true, output: output ? parseOutput(output) : undefined });
    call.session.screen.note(`Approved ${tool}.`);
  },
};

export const deny: SessionCommand = {
  word: "deny",
  summary: "refuse a tool call; the model is told the reason",
  rest: numbered("NUMBER [REASON]"),
  async run(call) {
    const [{ id, tool }, reason] = await chosen(call);
    await call.session.troupe.decide(id, { approve: false, reason: reason || undefined });
    call.session.screen.note(`Denied ${tool}.`);
  },
};

async function chosen({ session, rest }: Call): Promise<[Approval, remark: string]> {
  const [word, remark] = splitWord(rest);
  const approval = (await session.approvals.waiting()).find(({ number, id }) => [String(number), id].includes(word));
  if (!approval) throw usageError(`No tool call ${word} is waiting. Type approvals to see those that are.`);
  return [approval, remark];
}
