import { createHash } from "node:crypto";
import type { Item } from "./input.ts";

const digestOf = (value: unknown) => createHash("sha256").update(JSON.stringify(value)).digest();

/**
 * Names each line by what it asks, and not by where it is, so that a result is found again after the input has been
 * edited. Lines that are alike are numbered: each gets its own answer.
 */
export class Keys {
  readonly #ensemble: string;
  /** By a short digest, to keep it small. A collision only skips a number. Split, because one Map holds 16 million. */
  readonly #counts = new Map<number, Map<number, number>>();

  constructor(ensemble: string) {
    this.#ensemble = ensemble;
  }

  next({ id, prompt, problem }: Item): { key: string; repeatsId: boolean } {
    const whole = digestOf([this.#ensemble, id, prompt, problem]);
    const count = this.#count(whole);
    const repeatsId = id !== undefined && this.#count(digestOf(String(id))) > 1;
    const key = whole.toString("hex", 0, 12);
    return { key: count === 1 ? key : `${key}-${count}`, repeatsId };
  }

  #count(digest: Buffer): number {
    const [shard, short] = [digest.readUInt8(6), digest.readUIntBE(0, 6)];
    const counts = this.#counts.get(shard) ?? new Map<number, number>();
    const count = (counts.get(short) ?? 0) + 1;
    this.#counts.set(shard, counts.set(short, count));
    return count;
  }
}
