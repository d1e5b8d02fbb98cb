import type { KeyValueStore, Replicas } from "@troupe/core";
import { z } from "zod";
import { NamedLocks } from "../named-locks.ts";

const collectionSchema = z.object({
  conversation: z.string().optional(),
  tokens: z.array(z.string()),
  missed: z.int(),
});

/** What one `inbox` or `drain` call removed. Results can still be polled, so their tokens suffice to resend them. */
export type Collection = z.infer<typeof collectionSchema>;

/** A receipt's entry is its call's collection, until that is known to be lost. */
const receiptSchema = z.union([collectionSchema, z.literal("lost")]).optional();

const locks = new NamedLocks();

/**
 * One tenant's receipts and undelivered collections for one ensemble, in the key-value store. A client's next call may
 * reach any replica, so no replica can keep them to itself.
 */
export class SharedReceipts {
  readonly #kv: KeyValueStore;
  readonly #replicas: Replicas;
  readonly #key: string;

  constructor(kv: KeyValueStore, replicas: Replicas, owner: string) {
    this.#kv = kv;
    this.#replicas = replicas;
    this.#key = `native/undelivered/${owner}`;
  }

  /** Notes what a call has removed, before its response is sent. False if its client has already given up on it. */
  record(receipt: string, collection: Collection): Promise<boolean> {
    return this.#locked(async () => {
      const isLost = (await this.#kv.get(this.#key + receipt)) === "lost";
      await this.#kv.set(this.#key + receipt, isLost ? undefined : collection);
      return !isLost;
    });
  }

  /** Queues a call's collection for the next call. Server and client may both notice the loss, so it is queued only once. */
  markLost(receipt: string): Promise<void> {
    return this.#locked(async () => {
      const entry = receiptSchema.parse(await this.#kv.get(this.#key + receipt));
      if (entry === "lost") return;
      const undelivered = entry && [...(await this.#undelivered()), entry];
      // Both writes are made in one tick, so they commit together.
      await Promise.all([this.#kv.set(this.#key + receipt, "lost"), undelivered && this.#save(undelivered)]);
    });
  }

  putBack(collection: Collection): Promise<void> {
    return this.#locked(async () => this.#save([...(await this.#undelivered()), collection]));
  }

  async take(isWanted: (collection: Collection) => boolean): Promise<Collection[]> {
    if (!(await this.#undelivered()).some(isWanted)) return [];
    return this.#locked(async () => {
      const all = await this.#undelivered();
      await this.#save(all.filter((collection) => !isWanted(collection)));
      return all.filter(isWanted);
    });
  }

  async #undelivered(): Promise<Collection[]> {
    return z.array(collectionSchema).parse((await this.#kv.get(this.#key)) ?? []);
  }

  #save(undelivered: Collection[]): Promise<void> {
    return this.#kv.set(this.#key, undelivered.length > 0 ? undelivered : undefined);
  }

  #locked<Result>(work: () => Promise<Result>): Promise<Result> {
    return locks.during(this.#key, this.#replicas, work);
  }
}
