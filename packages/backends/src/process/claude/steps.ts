import type { Report } from "../report.ts";

/** Follows the CLI's model calls, so that each word is told once and under the right step. */
export class Steps {
  /** The text of this step. */
  text = "";
  /** The start of it, from calls that were cut short. The CLI has the model go on, but reports only the rest. */
  carried = "";
  readonly #report: Pick<Report<unknown>, "emit" | "nextStep" | "checkBudget">;
  #state: "waiting" | "answering" | "cut" | "done" = "waiting";
  #streaming = false;
  #messageId: string | undefined;
  #streamed = { text: false, reasoning: false };
  /** What has come whole of the current message. */
  #whole = { text: "", toolRan: false };

  constructor(report: Pick<Report<unknown>, "emit" | "nextStep" | "checkBudget">) {
    this.#report = report;
  }

  /** The CLI is about to call the model. */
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

  /** A stream begins. One that breaks into another is a second try at the same step. */
  start(id: string | undefined): void {
    this.#begin(id);
    this.#streaming = true;
  }

  /** A block of a message has come whole. */
  message(id: string | undefined): void {
    // Older releases name no message while it streams.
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

  /** The stream broke. The CLI may keep the blocks that were whole, and have the model go on from them. */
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

  /** Ends a call that has no stream to end it. A tool may also finish while its call still streams. */
  toolFinished(): void {
    this.#whole.toolRan = true;
    if (!this.#streaming) this.#state = "done";
  }

  delta(type: "text" | "reasoning", text: string): void {
    if (this.#state !== "answering") this.#begin(undefined);
    this.#streamed[type] = true;
    this.#tell(type, text);
  }

  /** A whole block repeats its deltas, unless the call was not streamed. */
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
