import { createHash, randomBytes } from "node:crypto";
import { numberOf, type TokenSource } from "@troupe/core/engine-parts";

const slots = 1024;
const ticksPerMs = 4;
/** Counted from here, the numbers are safe integers until 2095. */
const epoch = Date.UTC(2026, 0);

/**
 * Gives out request numbers without asking the database: a hybrid logical clock, with the replica's slot in the low bits.
 * Numbers follow the database's clock, and are above every number that this replica has heard of. So they rise within a
 * conversation from owner to owner, and are close to the order of acceptance across replicas.
 */
export class RequestNumbers {
  #slot = 0;
  #tick = 0;
  #clockOffsetMs = 0;
  /** A part of every token, so that a database restored from a backup never repeats a token that it has lost. */
  #branch = "";

  get last(): number {
    return this.#tick * slots + this.#slot;
  }

  join(slot: number): void {
    this.#slot = slot;
    this.#branch = `${randomBytes(3).toString("hex")}-`;
  }

  heard({ lastNumber, now }: { lastNumber: number; now: number }): void {
    this.#tick = Math.max(this.#tick, Math.floor(lastNumber / slots));
    this.#clockOffsetMs = now - performance.now();
  }

  tokensOf(prefix: string): TokenSource {
    const next = (conversation: string): string => {
      this.#tick = Math.max(this.#tick + 1, this.#clockTick());
      const token = prefix + this.#branch + this.last;
      // A conversation whose id is its request's token counts as ephemeral.
      return token === conversation ? next(conversation) : token;
    };
    const wasIssued = (token: string) =>
      token.startsWith(prefix) &&
      /^(?:[0-9a-f]{6}-)?[1-9]\d*$/.test(token.slice(prefix.length)) &&
      numberOf(token) / slots < Math.max(this.#tick, this.#clockTick()) + 1;
    return { next, wasIssued };
  }

  #clockTick(): number {
    return Math.floor((performance.now() + this.#clockOffsetMs - epoch) * ticksPerMs);
  }
}

/** The same on every replica, and different for each store and ensemble. */
export const tokenPrefixOf = (salt: string, ensemble: string): string =>
  `${createHash("sha256").update(salt).update(ensemble).digest("hex").slice(0, 10)}-`;
