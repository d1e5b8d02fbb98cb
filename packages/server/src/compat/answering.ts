import { type Citation, type Reply, type StreamEvent, type ToolCall, TroupeError, type Usage } from "@troupe/core";
import { textDeltas } from "@troupe/troupe";
import { describeApproval } from "./approvals.ts";
import { StopSequences } from "./stop-sequences.ts";

export interface Answer {
  text: string;
  /** Whether the token limit ended it. */
  isCutOff: boolean;
  usage: Usage;
  durationMs: number;
  /** Those whose places are places in `text`. */
  citations: Citation[];
  toolCalls: ToolCall[];
}

/** The texts add up to the answer, which comes last. A note says what the request is waiting for. */
export type Piece = { text: string } | { note: string } | { answer: Answer };

/** An accepted question. Read it once, as `whole` or as `pieces`. */
export class Answering {
  readonly #events: AsyncIterable<StreamEvent>;
  readonly #stop: readonly string[];
  readonly #ignored: readonly string[];
  readonly #toolCalls: (ToolCall & { turn: number })[] = [];
  #reply: Reply | undefined;

  constructor(events: AsyncIterable<StreamEvent>, stop: readonly string[], ignored: readonly string[]) {
    this.#events = events;
    this.#stop = stop;
    this.#ignored = ignored;
  }

  /** Tells the client which of its fields had no effect. */
  get headers(): Record<string, string> {
    const named = this.#ignored.filter((field) => /^[\w.-]{1,64}$/.test(field)).slice(0, 64);
    return named.length > 0 ? { "x-troupe-ignored": named.join(", ") } : {};
  }

  async whole(): Promise<Answer> {
    for await (const event of this.#events) this.#note(event);
    return this.#answer();
  }

  async *pieces(): AsyncGenerator<Piece, void> {
    const stops = new StopSequences(this.#stop);
    const notes: string[] = [];
    let wake = () => {};
    const deltas = textDeltas(
      this.#noting((note) => {
        notes.push(note);
        wake();
      }),
    );
    let next = deltas.next();
    for (;;) {
      // A note comes while the next delta is still being waited for.
      const read = await new Promise<IteratorResult<string> | undefined>((resolve, reject) => {
        wake = () => resolve(undefined);
        next.then(resolve, (thrown) => reject(forClient(thrown)));
        if (notes.length > 0) wake();
      });
      for (const note of notes.splice(0)) yield { note };
      if (!read) continue;
      const text = read.done ? stops.end() : stops.push(read.value);
      if (text) yield { text };
      if (read.done) return yield { answer: this.#answer() };
      next = deltas.next();
    }
  }

  async *#noting(onWait: (note: string) => void): AsyncGenerator<StreamEvent, void> {
    for await (const event of this.#events) {
      this.#note(event);
      if (event.type === "approval") onWait(describeApproval(event.approval));
      yield event;
    }
  }

  #note(event: StreamEvent): void {
    if (event.type === "reply") this.#reply = event.reply;
    else if (event.type === "tool_use") {
      const { turn, id, name, input } = event;
      this.#toolCalls.push({ turn, id, name, input });
    } else if (event.type === "tool_result") {
      const call = this.#toolCalls.findLast(({ turn, id }) => turn === event.turn && id === event.id);
      if (call) Object.assign(call, { output: event.output, isError: event.isError });
    }
  }

  #answer(): Answer {
    if (!this.#reply) throw new TroupeError("cancelled", "The request ended without a reply.");
    const { text, stopReason, usage, durationMs, citations, turns } = this.#reply;
    const stops = new StopSequences(this.#stop);
    const kept = stops.push(text) + stops.end();
    return {
      text: kept,
      isCutOff: stopReason === "max_tokens" && !stops.stopped,
      usage,
      durationMs,
      citations: turns.length === 1 && turns[0]?.text === kept ? citations : [],
      toolCalls: this.#toolCalls,
    };
  }
}

/** The advice of `textDeltas` is for those who call it. */
function forClient(thrown: unknown): unknown {
  if (!(thrown instanceof TroupeError)) return thrown;
  return thrown.with({ message: thrown.message.replace("give textDeltas an onDiscard", "ask without streaming") });
}
