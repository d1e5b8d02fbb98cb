import { isPlainObject } from "./json.ts";

/** A shorter key is a placeholder, and hiding it would only garble messages. */
const shortestInMessages = 4;
/** A key that was just replaced may still be valid, and a provider may still quote it. */
const unusedKeysKept = 4;

export interface RedactedStream {
  push(piece: string): void;
  /** Passes on the text that is held back. Call at the end, and before an event that must follow the text. */
  flush(): void;
}

/** Replaces known secrets in text, in JSON and in text that arrives in pieces. */
export class Redactor {
  readonly #fixed: readonly string[];
  readonly #minLength: number;
  readonly #maskOf: (secret: string) => string;
  /** The keys given to `add`, oldest first, each with the number of calls that are using it. */
  readonly #rotating = new Map<string, number>();
  #secrets: string[] = [];
  #shortSecrets: string[] = [];

  /** A secret below `minLength` could be an ordinary word, so only `message` hides it. */
  constructor(secrets: readonly string[], minLength = 8, maskOf = (_secret: string) => "[redacted]") {
    this.#fixed = secrets;
    this.#minLength = minLength;
    this.#maskOf = maskOf;
    this.#update();
  }

  /** Also hides a key that rotates. Returns the function to call when the HTTP call with this key has ended. */
  add(key: string): () => void {
    const calls = this.#rotating.get(key);
    this.#rotating.set(key, (calls ?? 0) + 1);
    if (calls === undefined) {
      const unused = [...this.#rotating].filter(([, inUse]) => inUse === 0);
      for (const [old] of unused.slice(0, -unusedKeysKept)) this.#rotating.delete(old);
      this.#update();
    }
    return () => this.#rotating.set(key, (this.#rotating.get(key) ?? 1) - 1);
  }

  text(text: string): string {
    let clean = text;
    for (const secret of this.#secrets)
      if (clean.includes(secret)) clean = clean.split(secret).join(this.#maskOf(secret));
    return clean;
  }

  /** For a provider's error message: hides short secrets too. Below 8 characters a secret must stand as a word. */
  message(text: string): string {
    return this.#shortSecrets.reduce((clean, secret) => {
      const pattern = secret.replace(/\W/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
      const found = new RegExp(secret.length < 8 ? `(?<![\\w-])${pattern}(?![\\w-])` : pattern, "g");
      return clean.replace(found, () => this.#maskOf(secret));
    }, this.text(text));
  }

  /** Hides secrets in every string and key of a JSON value. Returns the same value if it holds no secret. */
  json<Value>(value: Value): Value {
    const written = this.#secrets.length === 0 ? "" : (JSON.stringify(value) ?? "");
    if (!this.#secrets.some((secret) => written.includes(JSON.stringify(secret).slice(1, -1)))) return value;
    return JSON.parse(written, (_, part) => {
      if (typeof part === "string") return this.text(part);
      if (!isPlainObject(part)) return part;
      return Object.fromEntries(Object.entries(part).map(([key, field]) => [this.text(key), field]));
    });
  }

  /**
   * Redacts text that arrives in pieces: an ending that could be the start of a secret waits for the next piece.
   * With `hidesCutKeys`, a secret that breaks off after its first half, or its first 16 characters, is hidden too.
   */
  stream(pass: (text: string) => void, hidesCutKeys = false): RedactedStream {
    let held = "";
    // What `flush` passed on of `held`. The text stays held, so that the rest of its secret is still recognised.
    let flushed = "";
    const release = (text: string): string => {
      const clean = hidesCutKeys ? this.#withoutCutKeys(this.text(text)) : this.text(text);
      const unsent = clean.slice(matchLength(flushed, clean, 0));
      if (unsent) pass(unsent);
      return clean;
    };
    return {
      push: (piece) => {
        const text = held + piece;
        const end = this.#startOfUnfinished(text);
        held = text.slice(end);
        const clean = release(text.slice(0, end));
        flushed &&= flushed.startsWith(clean) ? flushed.slice(clean.length) : "";
      },
      flush: () => {
        if (held) flushed = release(held);
      },
    };
  }

  /** The index from which the text is the start of a secret, or else the text's length. */
  #startOfUnfinished(text: string): number {
    // A whole secret that overlaps the unfinished start begins within two lengths of the end.
    for (let at = Math.max(0, text.length - 2 * (this.#secrets[0]?.length ?? 0)); at < text.length; at++) {
      for (const secret of this.#secrets) {
        const length = matchLength(secret, text, at);
        if (length < secret.length && at + length === text.length) return at;
        if (length < secret.length) continue;
        at += length - 1;
        break;
      }
    }
    return text.length;
  }

  #withoutCutKeys(text: string): string {
    let clean = text;
    for (const secret of this.#secrets) {
      const headLength = Math.min(16, secret.length >> 1);
      if (clean.length < headLength) continue;
      const [before = "", ...cut] = clean.split(secret.slice(0, headLength));
      const rests = cut.map((rest) => rest.slice(matchLength(rest, secret, headLength)));
      clean = [before, ...rests].join(this.#maskOf(secret));
    }
    return clean;
  }

  #update(): void {
    // Longest first, or a secret that contains another secret would be hidden only in part.
    const all = [...new Set([...this.#fixed, ...this.#rotating.keys()])].sort((a, b) => b.length - a.length);
    this.#secrets = all.filter(({ length }) => length >= this.#minLength);
    this.#shortSecrets = all.filter(({ length }) => length >= shortestInMessages && length < this.#minLength);
  }
}

/** How many of the first characters of `wanted` stand in `text` from index `at` on. */
function matchLength(wanted: string, text: string, at: number): number {
  const most = Math.min(wanted.length, text.length - at);
  let length = 0;
  while (length < most && wanted.charCodeAt(length) === text.charCodeAt(at + length)) length++;
  return length;
}
