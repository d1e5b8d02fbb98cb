import { type Troupe, TroupeError } from "@troupe/core";

export type TellResult = { text: string; error?: undefined } | { text?: undefined; error: TroupeError };

export interface Tell {
  name: string;
  token: string;
  conversation: string | undefined;
  result?: TellResult;
  /** Resolves when `result` is set. */
  finished: Promise<void>;
}

/** Tracks the session's tells until their results are shown, so that no result is lost when the REPL exits. */
export class Tells {
  onFinished: (tell: Tell) => void = () => {};
  readonly #troupe: Troupe<never>;
  readonly #unseen = new Map<string, Tell>();
  /** The latest tokens of each ensemble, oldest first. */
  readonly #recent = new Map<string, string[]>();

  constructor(troupe: Troupe<never>) {
    this.#troupe = troupe;
  }

  add(name: string, token: string, conversation: string | undefined): void {
    const finish = (result: TellResult) => {
      tell.result = result;
      this.onFinished(tell);
    };
    const finished = this.#troupe.wait(name, token).then(
      ({ text }) => finish({ text }),
      (thrown) => finish({ error: TroupeError.from(thrown, "connection", "The wait failed") }),
    );
    const tell: Tell = { name, token, conversation, finished };
    this.#unseen.set(token, tell);
    this.#recent.set(name, [...this.tokensOf(name).slice(-19), token]);
  }

  markSeen(token: string): void {
    this.#unseen.delete(token);
  }

  isUnseen(token: string): boolean {
    return this.#unseen.has(token);
  }

  /** The tells whose results have not been shown, oldest first. */
  unseen(): Tell[] {
    return [...this.#unseen.values()];
  }

  tokensOf(name: string): readonly string[] {
    return this.#recent.get(name) ?? [];
  }
}
