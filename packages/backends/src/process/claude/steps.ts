import type { Report } from "../report.ts";

/** Tracks the CLI's model calls, so that each piece of text is emitted once and in the right step. */
export class Steps {
  text = "";
  /** This step's text from calls that were cut short. The CLI continues the answer, but its result has only the rest. */
  carried = "";
  readonly #report: Pick<Report<unknown>, "emit" | "nextStep" | "checkBudget">;
  #state: "waiting" | "answering" | "cut" | "done" = "waiting";
  #streaming = false;
  #messageId: string | undefined;
  #streamed = { text: false, reasoning: false };
  /** The complete blocks of the current message: their text, and whether a tool has run. */
  #whole = { text: "", toolRan: false };

  constructor(report: Pick<Report<unknown>, "emit" | "nextStep" | "checkBudget">) {
    this.#report = report;
  }

  /** Called when the CLI is about to call the model. */
  request(): void {
    if (this.#state === "done") {
      this.#report.nextStep();
      this.text = "";
      this.carried = "";
    } else if (this.#state === "cut") {
      this.#report.checkBudget();
      this.carried = this.text;
    } else return;
    this.#state = "waiting";
  }

  /** Called when a message starts to stream. If another message was still streaming, this is a retry of that step. */
  start(id: string | undefined): void {
    this.#begin(id);
    this.#streaming = true;
  }

  /** Called when a complete block of the message with this id arrives. */
  message(id: string | undefined): void {
    // Older releases send no message id while streaming, so a missing id means the current message.
    if (this.#state === "answering" && (id === undefined || this.#messageId === undefined)) this.#messageId = id;
    else if (id === undefined || id !== this.#messageId) this.#begin(id);
  }

  retry(): void {
    if (!this.#streaming) return;
    this.#streaming = false;
    this.#state = "waiting";
    this.#report.emit({ type: "discard" });
    this.#report.checkBudget();
    this.text = "";
    this.#tell("text", this.carried);
  }

  /** Called when the stream breaks. With `keepsBlocks`, the CLI keeps the complete blocks and continues from them. */
  abandon(keepsBlocks: boolean): void {
    if (!this.#streaming) return;
    if (keepsBlocks) this.carried += this.#whole.text;
    this.retry();
    if (this.#whole.toolRan) this.#state = "done";
  }

  stop(reason: string | undefined): void {
    this.#streaming = false;
    this.#state = reason === "max_tokens" || reason === "model_context_window_exceeded" ? "cut" : "done";
  }

  /** Called when a tool finishes. This ends the step, unless the model call is still streaming. */
  toolFinished(): void {
    this.#whole.toolRan = true;
    if (!this.#streaming) this.#state = "done";
  }

  delta(type: "text" | "reasoning", text: string): void {
    if (this.#state !== "answering") this.#begin(undefined);
    this.#streamed[type] = true;
    this.#tell(type, text);
  }

  /** Emits a complete block, unless its text was already emitted as deltas. */
  block(type: "text" | "reasoning", text: string): void {
    if (type === "text") this.#whole.text += text;
    if (!this.#streamed[type]) this.#tell(type, text);
  }

  #begin(id: string | undefined): void {
    this.retry();
    if (this.#state === "answering") this.#state = "done";
    this.request();
    this.#state = "answering";
    this.#messageId = id;
    this.#streamed = { text: false, reasoning: false };
    this.#whole = { text: "", toolRan: false };
  }

  #tell(type: "text" | "reasoning", text: string): void {
    if (!text) return;
    if (type === "text") this.text += text;
    this.#report.emit({ type, text });
  }
}
