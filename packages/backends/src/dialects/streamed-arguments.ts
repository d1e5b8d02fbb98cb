import { parseJson } from "../http/wire.ts";

export const isJsonObject = (text: string): boolean => text.trimEnd().endsWith("}") && parseJson(text) !== undefined;

/** Collects a tool call's streamed arguments. Most servers send only the next piece; some resend all the text so far. */
export class StreamedArguments {
  #joined = "";
  /** The text if deltas are cumulative: a piece that starts with all the text so far replaces that text. */
  #cumulative = "";

  add(piece: string): void {
    // Some servers open with an empty object, and some end by sending the whole call once more.
    if (piece.startsWith("{") && isJsonObject(this.#joined)) {
      this.#joined = "";
      this.#cumulative = "";
    }
    const restates = piece.length >= this.#cumulative.length && piece.startsWith(this.#cumulative);
    this.#cumulative = restates ? piece : this.#cumulative + piece;
    this.#joined += piece;
  }

  get joined(): string {
    return this.#joined;
  }

  /** The arguments: the joined pieces, unless only the cumulative text is valid JSON. */
  get text(): string {
    const differ = this.#cumulative.length !== this.#joined.length;
    return differ && isJsonObject(this.#cumulative) && !isJsonObject(this.#joined) ? this.#cumulative : this.#joined;
  }
}
