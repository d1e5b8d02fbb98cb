import { isPlainObject } from "@troupe/core";

const secretWord = "(KEY|TOKEN|SECRET|PASS|PASSWORD|PASSWD|CREDENTIALS?|AUTH|AUTHORIZATION|HEADERS|(^|_)PAT)";
const hasSecretWord = new RegExp(`${secretWord}(_|$)`, "i");
const endsInSecretWord = new RegExp(`${secretWord}$`, "i");
const publicName = /(^|_)(SOCK|FILE|PATH|DIR|URL|NAME|ID|SHA|COMMIT|HASH)$/i;
const keyPrefix = /^(sk-|xai-|gsk_|AIza|gh[pousr]_|xox\w-)\S+$/;
const plainWord = /^[a-z.]{0,16}$/;
const passwordInUrl = /:\/\/[^/:@\s]*:([^/@\s]+)@/;
/** Hiding anything shorter would mangle ordinary text. */
const minLength = 8;
const mask = "[redacted]";

/** Keeps the keys in a child's environment out of all that it prints. */
export class Secrets {
  readonly #values: string[];

  /** `own` holds the variables that the member sets, rather than inherits. */
  constructor(env: Readonly<Record<string, string>>, own: Readonly<Record<string, unknown>> = {}) {
    const values = Object.entries(env).flatMap(([name, value]) => {
      if (!isSecret(name, value, Object.hasOwn(own, name))) return passwordInUrl.exec(value)?.[1] ?? [];
      // The second is for a program that prints its environment as JSON, the third for the key in a header.
      return [value.trim(), JSON.stringify(value).slice(1, -1), /^(?:\S+: )?(?:\w+ )?(\S+)$/.exec(value)?.[1] ?? ""];
    });
    // Longest first, since one may hold another.
    this.#values = [...new Set(values)].filter(({ length }) => length >= minLength).sort((a, b) => b.length - a.length);
  }

  hide(text: string): string {
    return this.#values.reduce((hidden, value) => hidden.replaceAll(value, mask), text);
  }

  hideIn(json: unknown): unknown {
    if (this.#values.length === 0) return json;
    if (typeof json === "string") return this.hide(json);
    if (Array.isArray(json)) return json.map((item) => this.hideIn(item));
    if (!isPlainObject(json)) return json;
    return Object.fromEntries(Object.entries(json).map(([key, value]) => [this.hide(key), this.hideIn(value)]));
  }

  /** For text that comes in pieces: an ending that could be the start of a key waits for the next piece. */
  stream(pass: (text: string) => void): TextFilter {
    let held = "";
    const release = (text: string, upTo: number) => {
      held = text.slice(upTo);
      if (upTo > 0) pass(text.slice(0, upTo));
    };
    return {
      push: (piece) => {
        const text = this.hide(held + piece);
        release(text, Math.min(text.length, ...this.#values.map((value) => startOfUnfinished(value, text))));
      },
      flush: () => release(held, held.length),
    };
  }
}

export interface TextFilter {
  push(piece: string): void;
  flush(): void;
}

function isSecret(name: string, value: string, isOwn: boolean): boolean {
  if (keyPrefix.test(value)) return true;
  if (publicName.test(name)) return false;
  if (isOwn && (endsInSecretWord.test(name) || looksRandom(value))) return true;
  // An inherited POSTGRES_PASSWORD=postgres must not take that word out of every answer.
  return hasSecretWord.test(name) && !plainWord.test(value);
}

/** One word with a longer run of letters and digits than any name has. */
function looksRandom(value: string): boolean {
  return /^[\w.=+-]+$/.test(value) && value.split(/[_.=+-]/).some((run) => run.length >= 24 && /\d/.test(run));
}

function startOfUnfinished(secret: string, text: string): number {
  const first = secret.charAt(0);
  let at = text.indexOf(first, text.length - secret.length + 1);
  while (at >= 0 && !secret.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
  return at < 0 ? text.length : at;
}
