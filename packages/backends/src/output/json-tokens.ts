export type Scalar = string | number | boolean | null;

export interface TokenSink {
  punctuation(mark: string): void;
  /** A string that is still being written, as far as it has come. */
  openString(text: string): void;
  scalar(value: Scalar): void;
  /** Called when the text is not JSON. */
  fault(): void;
}

const escapes: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const stringStop = /["\\]/g;

/** Cuts JSON into tokens as it arrives, and looks at each character once. */
export class JsonTokenizer {
  readonly #sink: TokenSink;
  #string: string | undefined;
  #escape = "";
  #word = "";
  /** The first half of a surrogate pair, kept back until the second comes. */
  #half = "";

  constructor(sink: TokenSink) {
    this.#sink = sink;
  }

  /** Reads from `at`, at most up to the end of one token, and returns where to go on. */
  read(text: string, at: number): number {
    if (this.#string !== undefined) return this.#escape ? this.#readEscape(text, at) : this.#readString(text, at);
    const char = text.charAt(at);
    if (!' \t\r\n"{}[]:,'.includes(char)) this.#word += char;
    else if (this.#word) {
      this.#endWord();
      return at;
    } else if (char === '"') this.#string = "";
    else if (char > " ") this.#sink.punctuation(char);
    return at + 1;
  }

  /** Reports the unfinished string at a delta's end. Unfinished numbers wait, since 12 is no preview of 1200. */
  pause(): void {
    if (this.#string !== undefined) this.#sink.openString(this.#string);
  }

  #readString(text: string, at: number): number {
    stringStop.lastIndex = at;
    const stop = stringStop.exec(text)?.index ?? text.length;
    this.#append(text.slice(at, stop));
    if (text[stop] === "\\") this.#escape = "\\";
    else if (text[stop] === '"') {
      const value = this.#string + this.#half;
      this.#string = undefined;
      this.#half = "";
      this.#sink.scalar(value);
    }
    return stop + 1;
  }

  #readEscape(text: string, at: number): number {
    const char = text.charAt(at);
    this.#escape += char;
    if (this.#escape[1] !== "u") this.#append(escapes[char] ?? char);
    else if (this.#escape.length === 6) this.#append(String.fromCharCode(Number.parseInt(this.#escape.slice(2), 16)));
    else return at + 1;
    this.#escape = "";
    return at + 1;
  }

  #append(more: string): void {
    const text = this.#half + more;
    const last = text.charCodeAt(text.length - 1);
    this.#half = last >= 0xd800 && last <= 0xdbff ? text.slice(-1) : "";
    this.#string += this.#half ? text.slice(0, -1) : text;
  }

  #endWord(): void {
    const word = this.#word;
    this.#word = "";
    if (word === "null") this.#sink.scalar(null);
    else if (word === "true" || word === "false") this.#sink.scalar(word === "true");
    else if (/^-?\d/.test(word) && Number.isFinite(Number(word))) this.#sink.scalar(Number(word));
    else this.#sink.fault();
  }
}
