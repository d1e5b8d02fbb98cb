import {
  type Backend,
  type BackendEvent,
  type BackendOptions,
  type ErrorCode,
  TroupeError,
  type Turn,
} from "@troupe/core";
import { openingOf, type Transcript, withCallsAnswered } from "../model/transcript.ts";
import { type Ending, runLeg } from "./leg.ts";
import { callNote, resultNote, retold } from "./retelling.ts";

export interface Configured {
  backend: Backend;
  options: BackendOptions;
}

/** Model backends share the transcript. Any other keeps its own session, and is told the turns that it missed. */
export interface Session {
  transcript: Transcript;
  own: Record<number, { session: unknown; heard: number }>;
}

/** The provider's fault, and not the prompt's: a refusal or an invalid answer does not move on. */
const providerFaults: ReadonlySet<ErrorCode> = new Set([
  "auth",
  "quota",
  "rate_limited",
  "context_overflow",
  "provider_error",
  "connection",
  "overloaded",
  "timeout",
]);

/** One turn, handed from backend to backend until one of them ends it. */
export class Relay {
  readonly #turn: Turn<BackendOptions, Session | Transcript>;
  #session: Session;
  /** Whether the transcript holds this turn's messages, and whether it ends in the middle of this turn's tool calls. */
  #progress: "none" | "told" | "midTurn" = "none";
  #streamed = false;

  constructor(turn: Turn<BackendOptions, Session | Transcript>) {
    this.#turn = turn;
    const { session = [] } = turn;
    this.#session = "transcript" in session ? session : { transcript: session, own: {} };
  }

  async run(chain: Configured[]): Promise<void> {
    const turn = this.#turn;
    const errors: TroupeError[] = [];
    let lastTried: TroupeError | undefined;
    for (const [position, link] of chain.entries()) {
      const last = errors.at(-1);
      if (last) {
        if (this.#streamed) turn.emit({ type: "discard" });
        this.#streamed = false;
        turn.checkBudget();
        const name = link.options.model ?? link.backend.name;
        turn.emit({ type: "warning", message: `"${turn.agent}" falls back to ${name}. ${last.message}` });
      }
      const unavailable = await link.backend.unavailable?.(link.options);
      if (unavailable) {
        errors.push(unavailable);
        continue;
      }
      const ending = await this.#runLeg(link, position);
      turn.signal.throwIfAborted();
      if (ending.type === "result") return turn.emit(ending);
      if (!providerFaults.has(ending.error.code)) throw ending.error;
      lastTried = ending.error;
      errors.push(lastTried);
    }
    throw together(errors, lastTried);
  }

  #runLeg({ backend, options }: Configured, position: number): Promise<Ending> {
    const keyPrefix = position === 0 ? "" : `fallback${position}:`;
    const messages = this.#progress === "none" ? this.#turn.messages : [];
    if (!isModelBackend(backend)) return this.#runOwn({ backend, options }, position, keyPrefix);
    const checkpoint = (transcript: Transcript) => {
      this.#progress = "midTurn";
      this.#save({ transcript, own: afterTrimming(this.#session, transcript) });
    };
    const own = { options, messages, session: this.#session.transcript, checkpoint, emit: this.#pass };
    const carrier = this.#progress === "midTurn" ? { ...backend, run: backend.resume } : backend;
    return runLeg(this.#turn, own, keyPrefix, carrier);
  }

  async #runOwn({ backend, options }: Configured, position: number, keyPrefix: string): Promise<Ending> {
    const { prompt } = this.#turn;
    const before = withCallsAnswered(this.#session.transcript);
    const given = this.#progress === "none" ? this.#turn.messages : [];
    const { session, heard = 0 } = this.#session.own[position] ?? {};
    const opened = openingOf(before, { messages: given, prompt });
    /** Its tool calls, so that whoever comes next does not repeat them. */
    const notes: string[] = [];
    let saved = session;
    const keep = (transcript: Transcript) => {
      // A fallback that keeps no session is told everything each time.
      const own = { session: saved, heard: saved === undefined && position > 0 ? 0 : transcript.length };
      this.#save({ transcript, own: { ...this.#session.own, [position]: own } });
      this.#progress = "told";
    };
    const emit = (event: BackendEvent) => {
      if (event?.type === "tool_use") notes.push(callNote(event.name, JSON.stringify(event.input)));
      if (event?.type === "tool_result") notes.push(resultNote(JSON.stringify(event.output)));
      this.#pass(event);
    };
    const checkpoint = (latest: unknown) => {
      saved = latest;
      // Without the prompt, which whoever ends the turn will add.
      keep(opened.slice(0, -1));
    };
    const messages = [...retold(before.slice(heard)), ...given];
    const ending = await runLeg(this.#turn, { options, messages, session, checkpoint, emit }, keyPrefix, backend);
    const text = ending.type === "result" ? ending.text : notes.join("\n");
    if (ending.type === "result" || text) keep([...opened, { role: "assistant", text }]);
    return ending;
  }

  readonly #pass = (event: BackendEvent): void => {
    if (event?.type === "text" || event?.type === "reasoning") this.#streamed = true;
    if (event?.type === "discard" || event?.type === "tool_use") this.#streamed = false;
    this.#turn.emit(event);
  };

  #save(changes: Partial<Session>): void {
    this.#session = { ...this.#session, ...changes };
    // Among models it is the bare transcript, so that a stored conversation outlives adding or removing a fallback.
    this.#turn.checkpoint(Object.keys(this.#session.own).length === 0 ? this.#session.transcript : this.#session);
  }
}

/** A model may have trimmed the front of the transcript, which moves the place up to which each backend has heard it. */
function afterTrimming({ transcript: before, own }: Session, transcript: Transcript): Session["own"] {
  if (Object.values(own).every(({ heard }) => before[heard - 1] === transcript[heard - 1])) return own;
  const kept = new Set(transcript);
  const moved = Object.entries(own).map(([position, { session, heard }]) => [
    position,
    { session, heard: before.slice(0, heard).filter((entry) => kept.has(entry)).length },
  ]);
  return Object.fromEntries(moved);
}

export function isModelBackend(backend: Backend): backend is Backend & { resume(turn: Turn): Promise<void> } {
  return "resume" in backend;
}

/** One error with the code of `chief`, whose message tells of them all. */
export function together(errors: readonly TroupeError[], chief = errors[0]): TroupeError {
  const message = errors.map((error, at) => (at === 0 ? error.message : `Fallback ${at}: ${error.message}`)).join(" ");
  const retryable = errors.some((error) => error.retryable);
  return chief?.with({ message, retryable }) ?? new TroupeError("provider_error", message);
}
