import type { KeyValueStore } from "@troupe/core";
import { z } from "zod";
import { refusal } from "../failure.ts";
import { secondsNow } from "./fields.ts";
import { type Item, itemSchema, newId } from "./items.ts";
import type { Listing } from "./paging.ts";

const headSchema = z.object({
  created_at: z.int(),
  metadata: z.record(z.string(), z.string()),
  /** The number of item indexes used so far, including those of deleted items. */
  length: z.int(),
  /** The ensemble that has this conversation's history, a digest of its instructions, and how many items it saw. */
  remembered: z.object({ ensemble: z.string(), instructions: z.string(), length: z.int() }).optional(),
});

type Head = z.infer<typeof headSchema>;

const keyOf = (...path: (string | number)[]) => `openai/conversation/${JSON.stringify(path)}`;

/**
 * An OpenAI conversation in the key-value store: a head entry plus entries for each item, so a turn writes only its new
 * items. A change makes all writes in one tick, so they commit together. To change it, load it with `locks.hold`.
 */
export class StoredConversation implements Listing {
  readonly id: string;
  readonly #kv: KeyValueStore;
  #head: Head;

  private constructor(kv: KeyValueStore, id: string, head: Head) {
    this.#kv = kv;
    this.id = id;
    this.#head = head;
  }

  static async create(kv: KeyValueStore, metadata: Head["metadata"], items: Item[]): Promise<StoredConversation> {
    const created = new StoredConversation(kv, newId("conv"), { created_at: secondsNow(), metadata, length: 0 });
    await created.append(items);
    return created;
  }

  static async find(kv: KeyValueStore, id: string): Promise<StoredConversation | undefined> {
    const head = headSchema.optional().parse(await kv.get(keyOf(id)));
    return head && new StoredConversation(kv, id, head);
  }

  static async load(kv: KeyValueStore, id: string): Promise<StoredConversation> {
    const found = await StoredConversation.find(kv, id);
    if (found) return found;
    const message = `There is no conversation "${id.slice(0, 100)}". Create one with POST /v1/conversations.`;
    throw refusal(404, "not_found", message, { param: "conversation" });
  }

  get length(): number {
    return this.#head.length;
  }

  get remembered(): Head["remembered"] {
    return this.#head.remembered;
  }

  toJSON() {
    const { created_at, metadata } = this.#head;
    return { id: this.id, object: "conversation", created_at, metadata };
  }

  async at(index: number): Promise<Item | undefined> {
    return itemSchema.optional().parse(await this.#kv.get(keyOf(this.id, index)));
  }

  /** Finds an item's index. A deleted item keeps its index, so that its id still works as a paging cursor. */
  async indexOf(itemId: string): Promise<number | undefined> {
    const stored = await this.#kv.get(keyOf(this.id, itemId));
    return z.int().optional().parse(stored);
  }

  async item(itemId: string): Promise<{ item: Item; index: number }> {
    const index = await this.indexOf(itemId);
    const item = index === undefined ? undefined : await this.at(index);
    if (item && index !== undefined) return { item, index };
    throw refusal(404, "not_found", `The conversation has no item "${itemId.slice(0, 100)}".`);
  }

  async itemsBefore(end: number): Promise<Item[]> {
    const items = await Promise.all(Array.from({ length: end }, (_, index) => this.at(index)));
    return items.filter((item) => item !== undefined);
  }

  append(items: readonly Item[], remembered = this.remembered): Promise<void> {
    const { id, length } = this;
    const entries = items.flatMap((item, offset): Entry[] => [
      [keyOf(id, length + offset), item],
      [keyOf(id, item.id), length + offset],
    ]);
    return this.#write({ length: length + items.length, remembered }, entries);
  }

  setMetadata(metadata: Head["metadata"]): Promise<void> {
    return this.#write({ metadata });
  }

  async deleteItem(itemId: string): Promise<void> {
    const { index } = await this.item(itemId);
    await this.#write({ remembered: undefined }, [[keyOf(this.id, index), undefined]]);
  }

  async delete(): Promise<void> {
    const ids = (await this.itemsBefore(this.length)).map((item) => keyOf(this.id, item.id));
    const indexes = Array.from({ length: this.length }, (_, index) => keyOf(this.id, index));
    await Promise.all([keyOf(this.id), ...indexes, ...ids].map((key) => this.#kv.set(key, undefined)));
  }

  async #write(changes: Partial<Head>, entries: Entry[] = []): Promise<void> {
    this.#head = { ...this.#head, ...changes };
    const writes = entries.map(([key, value]) => this.#kv.set(key, value));
    await Promise.all([...writes, this.#kv.set(keyOf(this.id), this.#head)]);
  }
}

type Entry = [key: string, value: unknown];
