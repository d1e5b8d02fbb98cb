import { type DrainedTell, type Finished, normalizeName, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { type Collection, SharedReceipts } from "./shared-receipts.ts";

interface CollectOptions {
  conversation?: string;
  receipt?: string;
  lost?: string[];
}

interface OwnedCollection extends Collection {
  /** The tenant and the ensemble. */
  owner: string;
}

const sharedReceiptsOf = ({ troupe, replicas }: Call, owner: string) =>
  replicas && new SharedReceipts(troupe.kv, replicas, owner);

const givenUp = () => new TroupeError("cancelled", "Its client gave up on it.");

const maxCollections = 1000;

/** `inbox` and `drain` remove results. If their response is lost, this class gives the results to the next call. */
export class Redelivery {
  readonly #undelivered = new Set<OwnedCollection>();
  /** For each call's id (its "receipt"), what to do if the client reports that the response never arrived. */
  readonly #onLost = new Map<string, () => void>();

  async inbox(call: Call, name: string, options: CollectOptions): Promise<{ items: Finished[] }> {
    const { conversation } = options;
    const take = async () => ({ items: await call.troupe.inbox(name, { conversation }), missed: 0 });
    return { items: (await this.#collect(call, name, options, take, (result) => result)).items };
  }

  drain(call: Call, name: string, options: CollectOptions & { timeoutMs?: number }) {
    const { conversation, timeoutMs } = options;
    const take = async () => {
      const items = await call.troupe.drain(name, { conversation, timeoutMs, signal: call.signal });
      return { items, missed: items.missed };
    };
    return this.#collect<DrainedTell>(call, name, options, take, ({ token, ...outcome }) =>
      outcome.status === "completed" ? { token, text: outcome.reply.text } : { token, error: outcome.error },
    );
  }

  async #collect<Item extends { token: string }>(
    call: Call,
    name: string,
    options: CollectOptions,
    take: () => Promise<{ items: Item[]; missed: number }>,
    itemOf: (result: Finished) => Item,
  ): Promise<{ items: Item[]; missed: number }> {
    const owner = JSON.stringify([call.tenant, normalizeName(name)]);
    const shared = sharedReceiptsOf(call, owner);
    for (const receipt of options.lost ?? []) {
      this.#onLost.get(owner + receipt)?.();
      if (shared) await shared.markLost(receipt);
    }

    const collection: OwnedCollection = {
      owner,
      conversation: options.conversation?.normalize(),
      tokens: [],
      missed: 0,
    };
    const key = options.receipt === undefined ? undefined : owner + options.receipt;
    // If the client reports this call as lost before it has any results, just abort the call.
    if (key) this.#remember(key, () => call.abort(givenUp()));
    try {
      call.signal.throwIfAborted();
      const fresh = await take();
      const again = await this.#takeUndelivered(call, name, collection);
      const items = [...again.map(itemOf), ...fresh.items];
      collection.tokens = items.map(({ token }) => token);
      collection.missed += fresh.missed;
      return { items, missed: collection.missed };
    } finally {
      if (key) this.#onLost.delete(key);
      if (collection.tokens.length + collection.missed > 0) {
        if (shared) await this.#watchShared(call, shared, options.receipt, collection);
        else this.#watch(call, key, collection);
      }
    }
  }

  /** Like `#watch`, but through the store. If the store fails, the response is still sent, and cannot be sent again. */
  async #watchShared(
    { signal, request }: Call,
    shared: SharedReceipts,
    receipt: string | undefined,
    collection: Collection,
  ): Promise<void> {
    if (receipt !== undefined && !(await shared.record(receipt, collection).catch(() => true))) {
      await shared.putBack(collection);
      throw givenUp();
    }
    const putBack = () =>
      (receipt === undefined ? shared.putBack(collection) : shared.markLost(receipt)).catch(() => {});
    if (signal.aborted) await putBack();
    else request.signal.addEventListener("abort", putBack);
  }

  /** Queues `collection` for redelivery if its response is lost. Server and client may both notice, so only once. */
  #watch({ signal, request }: Call, key: string | undefined, collection: OwnedCollection): void {
    let isBack = false;
    const putBack = () => {
      if (!isBack) this.#undelivered.add(collection);
      isBack = true;
      trim(this.#undelivered);
    };
    if (signal.aborted) putBack();
    // Use the request's signal: the call's signal stops following it while the response may still be in transit.
    request.signal.addEventListener("abort", putBack);
    if (key) this.#remember(key, putBack);
  }

  #remember(key: string, onLost: () => void): void {
    this.#onLost.set(key, onLost);
    trim(this.#onLost);
  }

  async #takeUndelivered(call: Call, name: string, into: OwnedCollection): Promise<Finished[]> {
    const { troupe } = call;
    const { owner } = into;
    const shared = sharedReceiptsOf(call, owner);
    const overlaps = ({ conversation }: Collection) =>
      !conversation || !into.conversation || conversation === into.conversation;
    // Claim the collections before the first `await`, so that two concurrent calls never get the same collection.
    const collections: Collection[] = [...this.#undelivered].filter(
      (collection) => collection.owner === owner && overlaps(collection) && this.#undelivered.delete(collection),
    );
    // If the store fails now, the call still returns its fresh results, and a later call gets these.
    if (shared) collections.push(...(await shared.take(overlaps).catch(() => [])));
    const results: Finished[] = [];
    for (const collection of collections) {
      const needsSorting = into.conversation && !collection.conversation;
      const others: string[] = [];
      into.missed += collection.missed;
      for (const token of collection.tokens) {
        const record = needsSorting ? await troupe.request(name, token).catch(() => undefined) : into;
        if (record?.conversation !== into.conversation) others.push(token);
        else {
          const result = await troupe.poll(name, token).catch(() => undefined);
          if (result && result.status !== "pending") results.push(result);
          else into.missed++;
        }
      }
      if (others.length === 0) continue;
      const rest = { ...collection, owner, tokens: others, missed: 0 };
      if (shared) await shared.putBack(rest).catch(() => this.#undelivered.add(rest));
      else this.#undelivered.add(rest);
    }
    return results;
  }
}

function trim<Key>(entries: Set<Key> | Map<Key, unknown>): void {
  for (const oldest of entries.keys()) {
    if (entries.size <= maxCollections) return;
    entries.delete(oldest);
  }
}
