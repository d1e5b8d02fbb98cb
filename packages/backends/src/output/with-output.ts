import type { Backend, BackendEvent, Prompt, Turn } from "@troupe/core";
import { runAttempt } from "../attempt.ts";
import { echo } from "../echo.ts";
import { withRun } from "../with-run.ts";
import { compileOutput, invalidOutput, maxRepairs, type Output } from "./output.ts";

/** How much of a rejected answer is quoted back. */
const maxQuoted = 20_000;

/** Gives structured output to a backend that knows nothing of it: the schema goes in the prompt, and answers are checked. */
export function withOutput<Options, Session>(backend: Backend<Options, Session>): Backend<Options, Session> {
  if (backend.handlesOutput) return backend;
  const run = (turn: Turn<Options, Session>) =>
    turn.output ? askUntilValid(backend, turn, compileOutput(turn.output)) : backend.run(turn);
  return { ...withRun(backend, run), handlesOutput: true };
}

async function askUntilValid<Options, Session>(
  backend: Backend<Options, Session>,
  turn: Turn<Options, Session>,
  output: Output,
): Promise<void> {
  // Echo reads no instructions, and its transform should get the caller's text as it is.
  let addition = backend.name === echo.name ? "" : `\n\n${output.instructions}`;
  if (output.warning) turn.emit({ type: "warning", message: output.warning });
  let { session } = turn;
  const checkpoint = (saved: Session) => {
    session = saved;
    turn.checkpoint(saved);
  };

  for (let repairs = 0; ; repairs++) {
    const attempt = {
      ...turn,
      ...previewing(turn, output),
      prompt: extended(turn.prompt, addition),
      text: turn.text + addition,
      // Once the session has moved on, it holds them.
      messages: session === turn.session ? turn.messages : [],
      session,
      checkpoint,
    };
    const result = await runAttempt(backend, attempt, repairs === 0 ? undefined : `repair${repairs}`);
    if (result.type === "error") throw result.error;
    // A backend that repeats its prompt must not pass our own words off as its answer.
    const answer =
      result.parsed === undefined ? result.text.replace(addition.trim(), "") : JSON.stringify(result.parsed);
    const parsed = await output.parse(answer, "written");
    if (parsed.ok) return turn.emit({ ...result, text: parsed.text, parsed: parsed.value });
    if (result.stopReason === "max_tokens") return turn.emit({ ...result, parsed: undefined });
    if (repairs === maxRepairs) throw invalidOutput(parsed.problem);
    turn.emit({ type: "discard" });
    turn.nextStep();
    // The backend may remember nothing, so the whole story is told again.
    const quoted = `You answered:\n${answer
      .trim()
      .slice(0, maxQuoted)
      .replace(/\p{Cs}$/u, "")}`;
    addition = `\n\n${output.instructions}\n\n${quoted}\n\n${output.repairPrompt(parsed.problem)}`;
  }
}

/** Adds `partial` events to the text of one attempt. */
function previewing(turn: Pick<Turn, "emit" | "nextStep">, output: Output): Pick<Turn, "emit" | "nextStep"> {
  let readPartial = output.partials(turn.emit);
  return {
    emit(event: BackendEvent) {
      if (event?.type === "discard") readPartial = output.partials(turn.emit);
      if (event?.type !== "text" || typeof event.text !== "string") return turn.emit(event);
      // No longer `final`: the answer may yet be rejected.
      turn.emit({ type: "text", text: event.text });
      readPartial(event.text);
    },
    nextStep() {
      turn.nextStep();
      readPartial = output.partials(turn.emit);
    },
  };
}

function extended(prompt: Prompt, addition: string): Prompt {
  if (typeof prompt === "string") return prompt + addition;
  return addition ? [...prompt, { type: "text", text: addition.slice(1) }] : prompt;
}
