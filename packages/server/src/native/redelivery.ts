import { type DrainedTell, type Finished, normalizeName, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";

interface CollectOptions {
  conversation?: string;
  receipt?: string;
  lost?: string[];
}

/** What one `inbox` or `drain` call removed. Results can still be polled, so their tokens suffice to resend them. */
interface Collection {
  /** The tenant and the ensemble. */
  owner: string;
  conversation: string | undefined;
  tokens: string[];
  missed: number;
}

const maxCollections = 1000;

/** `inbox` and `drain` remove results. If their response is lost, this class gives the results to the next call. */
export class Redelivery {
  readonly #undelivered = new Set<Collection>();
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
    for (const receipt of options.lost ?? []) this.#onLost.get(owner + receipt)?.();

    const collection: Collection = { owner, conversation: options.conversation?.normalize(), tokens: [], missed: 0 };
    const key = options.receipt === undefined ? undefined : owner + options.receipt;
    // If the client reports this call as lost before it has any results, just abort the call.
    if (key) this.#remember(key, () => call.abort(new TroupeError("cancelled", "Its client gave up on it.")));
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
      if (collection.tokens.length + collection.missed > 0) this.#watch(call, key, collection);
    }
  }

  /** Queues `collection` for redelivery if its response is lost. Server and client may both notice, so only once. */
  #watch({ signal, request }: Call, key: string | undefined, collection: Collection): void {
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

  async #takeUndelivered({ troupe }: Call, name: string, into: Collection): Promise<Finished[]> {
    const overlaps = ({ owner, conversation }: Collection) =>
      owner === into.owner && (!conversation || !into.conversation || conversation === into.conversation);
    // Claim the collections before the first `await`, so that two concurrent calls never get the same collection.
    const collections = [...this.#undelivered].filter(
      (collection) => overlaps(collection) && this.#undelivered.delete(collection),
    );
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
      if (others.length > 0) this.#undelivered.add({ ...collection, tokens: others, missed: 0 });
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
