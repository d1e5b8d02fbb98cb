import { createHash } from "node:crypto";
import type { Item } from "./input.ts";

const digestOf = (value: unknown) => createHash("sha256").update(JSON.stringify(value)).digest();

/**
 * Gives each input line a key made from its content, not its position, so that an earlier result is still found after
 * the input is edited. Identical lines get a numeric suffix, so each has its own answer.
 */
export class Keys {
  readonly #ensemble: string;
  /** Occurrences by short digest; a collision only skips a suffix. Sharded, as a Map holds only 16 million keys. */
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
