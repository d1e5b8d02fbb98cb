/** Shorter keys are placeholders, and hiding those would only garble messages. */
const shortestSecret = 4;
/** A key of this length is no word, so it is hidden wherever it occurs, in answers too. */
const unmistakable = 16;
const longestHead = 16;

/** Hides an endpoint's keys in what comes back from it. */
export class Redactor {
  readonly #secrets: readonly string[];
  /** Those that are looked for in answers too. */
  readonly #keys: readonly string[];

  constructor(secrets: readonly string[]) {
    this.#secrets = [...new Set(secrets)].filter((secret) => secret.length >= shortestSecret);
    this.#keys = this.#secrets.filter((secret) => secret.length >= unmistakable);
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

  /** For the deltas of one text. */
  pieces(): (piece: string) => string {
    return redactingPieces(this.#keys);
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
