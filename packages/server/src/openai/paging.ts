import { z } from "zod";
import { parseFields } from "../compat/read-request.ts";
import { refusal } from "../failure.ts";
import type { Item } from "./items.ts";

/** A list of items that can be paged by index, oldest first. The index of a deleted item stays empty. */
export interface Listing {
  readonly length: number;
  at(index: number): Item | undefined | Promise<Item | undefined>;
  indexOf(itemId: string): number | undefined | Promise<number | undefined>;
}

export function listingOf(items: readonly Item[]): Listing {
  const indexes = new Map(items.map(({ id }, index) => [id, index]));
  return { length: items.length, at: (index) => items[index], indexOf: (itemId) => indexes.get(itemId) };
}

const limitRange = "expected a whole number from 1 to 100";

const querySchema = z.object({
  limit: z
    .string()
    .regex(/^\d+$/, limitRange)
    .transform(Number)
    .pipe(z.number().min(1, limitRange).max(100, limitRange))
    .default(20),
  order: z.enum(["asc", "desc"]).default("desc"),
  after: z.string().optional(),
});

export async function pageOf(listing: Listing, query: unknown) {
  const { limit, order, after } = parseFields(querySchema, query);
  const step = order === "asc" ? 1 : -1;
  const outside = order === "asc" ? -1 : listing.length;
  const cursor = after ? await listing.indexOf(after) : outside;
  if (cursor === undefined) {
    const message = `after: "${after?.slice(0, 100)}" is no item of this list. Give the last_id of the page before.`;
    throw refusal(400, "invalid_input", message, { reason: "invalid_cursor", param: "after" });
  }
  const items: Item[] = [];
  for (let index = cursor + step; index >= 0 && index < listing.length && items.length <= limit; index += step) {
    const item = await listing.at(index);
    if (item) items.push(item);
  }
  return listOf(items.slice(0, limit), items.length > limit);
}

/** Builds a list response. OpenAI's schema requires `first_id` and `last_id` to be strings even in an empty list. */
export function listOf(data: Item[], has_more = false) {
  return { object: "list", data, has_more, first_id: data[0]?.id ?? "", last_id: data.at(-1)?.id ?? "" };
}
