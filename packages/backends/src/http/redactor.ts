/** Shorter keys are placeholders, and hiding those would only garble messages. */
const shortestSecret = 4;
/** A key of this length is no word, so it is hidden wherever it occurs, in answers too. */
const unmistakable = 16;
const longestHead = 16;
/** A key that was just replaced may still be valid, and a provider may still quote it. */
const unusedKeysKept = 4;

/** Hides an endpoint's keys in what comes back from it. */
export class Redactor {
  readonly #fixed: readonly string[];
  /** Keys that a function gave, oldest first, each with the number of calls that are using it. */
  readonly #rotating = new Map<string, number>();
  #secrets: readonly string[] = [];
  /** Those of the secrets that are looked for in answers too. */
  #keys: readonly string[] = [];

  constructor(secrets: readonly string[]) {
    this.#fixed = secrets;
    this.#update();
  }

  /** Hides `key` too. Returns the function to call when the key's HTTP call has ended. */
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

  /** For what a provider says about a call. */
  message(text: string): string {
    return this.#secrets.reduce((clean, secret) => {
      const pattern = secret.replace(/\W/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
      return clean.replace(
        new RegExp(secret.length < 8 ? `(?<![\\w-])${pattern}(?![\\w-])` : pattern, "g"),
        "[redacted]",
      );
    }, text);
  }

  /** For what a model writes. This runs for every event. */
  answer(text: string): string {
    let clean = text;
    for (const key of this.#keys) if (clean.includes(key)) clean = clean.replaceAll(key, "[redacted]");
    return clean;
  }

  /** For JSON that was gathered from many events, over which a key can be split. */
  gathered<Value>(value: Value): Value {
    if (this.#keys.length === 0) return value;
    const json = JSON.stringify(value);
    const clean = this.answer(json);
    return clean === json ? value : JSON.parse(clean);
  }

  /** For the deltas of one text. The keys are read at the first delta, when the call's own key is among them. */
  pieces(): (piece: string) => string {
    let redact: ((piece: string) => string) | undefined;
    return (piece) => {
      if (piece === "") return piece;
      redact ??= redactingPieces(this.#keys);
      return redact(piece);
    };
  }

  #update(): void {
    const all = new Set([...this.#fixed, ...this.#rotating.keys()]);
    // The longest first, or a key that contains another would be hidden only in part.
    this.#secrets = [...all].filter(({ length }) => length >= shortestSecret).sort((a, b) => b.length - a.length);
    this.#keys = this.#secrets.filter(({ length }) => length >= unmistakable);
  }
}

/** Redacts keys that arrive in pieces. Nothing is held back, so the front of a key passes: less than half of it. */
function redactingPieces(secrets: readonly string[]): (piece: string) => string {
  const unchanged = (piece: string) => piece;
  return secrets.reduce((before, secret) => {
    const head = secret.slice(0, Math.min(longestHead, secret.length / 2));
    /** The end of what has passed, and the part of a begun key that has yet to come. */
    let tail = "";
    let rest = "";
    const redact = (piece: string): string => {
      let matched = 0;
      while (matched < rest.length && piece[matched] === rest[matched]) matched++;
      rest = matched === piece.length ? rest.slice(matched) : "";
      const text = tail + piece.slice(matched);
      const passed = tail.length;
      const at = text.indexOf(head);
      tail = at < 0 ? text.slice(1 - head.length) : "";
      if (at < 0) return piece.slice(matched);
      rest = secret.slice(head.length);
      return `${text.slice(passed, at)}[redacted]${redact(text.slice(at + head.length))}`;
    };
    return (piece) => redact(before(piece));
  }, unchanged);
}
