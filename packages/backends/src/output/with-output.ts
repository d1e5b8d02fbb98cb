import type { Backend, BackendEvent, Prompt, ResultEvent, Turn } from "@troupe/core";
import { echo } from "../echo.ts";
import { compileOutput, invalidOutput, maxRepairs, type Output } from "./output.ts";

/** How much of a rejected answer is quoted back. */
const maxQuoted = 20_000;

/** Gives structured output to a backend that knows nothing of it: the schema goes in the prompt, and answers are checked. */
export function withOutput<Options, Session>(backend: Backend<Options, Session>): Backend<Options, Session> {
  if (backend.handlesOutput) return backend;
  return {
    ...backend,
    // Spelt out too, for a backend that is an instance of a class.
    name: backend.name,
    options: backend.options,
    overridable: backend.overridable,
    abortGraceMs: backend.abortGraceMs,
    unavailable: backend.unavailable?.bind(backend),
    knowsPrice: backend.knowsPrice?.bind(backend),
    delegatesTo: backend.delegatesTo?.bind(backend),
    release: backend.release?.bind(backend),
    handlesOutput: true,
    run: (turn) => (turn.output ? askUntilValid(backend, turn, compileOutput(turn.output)) : backend.run(turn)),
  };
}

async function askUntilValid<Options, Session>(
  backend: Backend<Options, Session>,
  turn: Turn<Options, Session>,
  output: Output,
): Promise<void> {
  // Echo reads no instructions, and its transform should get the caller's text as it is.
  let addition = backend.name === echo.name ? "" : `\n\n${output.instructions}`;
  if (output.warning) turn.emit({ type: "warning", message: output.warning });
  const memory = { session: turn.session };

  for (let repairs = 0; ; repairs++) {
    const result = await attempt(backend, turnFor(turn, addition, repairs, memory), output);
    if (!result) return;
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

/** One run of the backend, up to its result. Without one, its error has been passed on, or the agent will report its silence. */
function attempt<Options, Session>(
  backend: Backend<Options, Session>,
  turn: Turn<Options, Session>,
  output: Output,
): Promise<ResultEvent | undefined> {
  return new Promise((resolve, reject) => {
    const { emit: pass, nextStep } = turn;
    let readPartial = output.partials(pass);
    let ended = false;
    const emit = (event: BackendEvent) => {
      if (ended) return;
      if (event?.type === "result" && typeof event.text === "string") {
        ended = true;
        resolve(event);
      } else if (event?.type === "text" && typeof event.text === "string") {
        // No longer `final`: the answer may yet be rejected.
        pass({ type: "text", text: event.text });
        readPartial(event.text);
      } else {
        ended = event?.type === "error";
        if (event?.type === "discard") readPartial = output.partials(pass);
        pass(event);
      }
    };
    const startStep = () => {
      nextStep();
      readPartial = output.partials(pass);
    };
    const run = async () => {
      const events = await backend.run(Object.assign(turn, { emit, nextStep: startStep }));
      if (!events || !(Symbol.asyncIterator in Object(events))) return;
      for await (const event of events) {
        emit(event);
        if (ended || turn.signal.aborted) break;
      }
    };
    run().then(() => resolve(undefined), reject);
  });
}

/** The turn as one attempt sees it. Each has its own keys, or a durable engine would replay the rejected answer. */
function turnFor<Options, Session>(
  turn: Turn<Options, Session>,
  addition: string,
  repairs: number,
  memory: { session: Session | undefined },
): Turn<Options, Session> {
  const own = (key: string) => (repairs === 0 ? key : `${key}.repair${repairs}`);
  const { token, agent, options, output, clock, emit, nextStep, checkBudget, approve } = turn;
  return {
    ...{ token, agent, options, output, clock, emit, nextStep, checkBudget, approve },
    id: own(turn.id),
    prompt: extended(turn.prompt, addition),
    text: turn.text + addition,
    // Once the session has moved on, it holds them.
    messages: memory.session === turn.session ? turn.messages : [],
    session: memory.session,
    get signal() {
      return turn.signal;
    },
    checkpoint(session) {
      memory.session = session;
      turn.checkpoint(session);
    },
    record: (key, work) => turn.record(own(key), work),
    delegate: (ensemble, prompt, { key } = {}) => turn.delegate(ensemble, prompt, { key: key && own(key) }),
  };
}

function extended(prompt: Prompt, addition: string): Prompt {
  if (typeof prompt === "string") return prompt + addition;
  return addition ? [...prompt, { type: "text", text: addition.slice(1) }] : prompt;
}
