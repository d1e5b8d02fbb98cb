import { parseJson } from "../http/wire.ts";

export const isJsonObject = (text: string): boolean => text.trimEnd().endsWith("}") && parseJson(text) !== undefined;

/** The arguments of one tool call. Most servers stream the next piece each time, and some stream all of it so far. */
export class StreamedArguments {
  #joined = "";
  /** The other reading, in which a piece that begins with all the text so far replaces that text. */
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

  /** The pieces joined, unless only the cumulative reading is JSON. */
  get text(): string {
    const differ = this.#cumulative.length !== this.#joined.length;
    return differ && isJsonObject(this.#cumulative) && !isJsonObject(this.#joined) ? this.#cumulative : this.#joined;
  }
}
