import { type Troupe, TroupeError } from "@troupe/core";
import type { Address } from "../address.ts";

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
  /** The latest tells of each ensemble, oldest first. */
  readonly #recent = new Map<string, Pick<Tell, "token" | "conversation">[]>();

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
    this.#recent.set(name, [...(this.#recent.get(name) ?? []).slice(-19), { token, conversation }]);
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

  /** The latest tokens of an ensemble, or of one conversation if the address has one. */
  tokensOf({ name, conversation }: Address): string[] {
    return (this.#recent.get(name) ?? []).filter((tell) => isIn(conversation, tell)).map(({ token }) => token);
  }
}

/** Whether a tell went to `conversation`. Any tell did, if the user named none. */
export const isIn = (conversation: string | undefined, tell: Pick<Tell, "conversation">) =>
  conversation === undefined || (tell.conversation ?? "default") === conversation;
