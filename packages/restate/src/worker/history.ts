import type { ObjectContext, ObjectSharedContext } from "@restatedev/restate-sdk";
import type { PageRange } from "../protocol.ts";

// A conversation's history. Its index is stored in pages, so that adding a request costs the same at any length.

interface Extent {
  firstPage: number;
  lastCursor: number;
}

type Page = [cursor: number, number: number][];

interface Entry {
  cursor: number;
  text: string;
}

const pageSize = 128;
const pageOf = (cursor: number) => Math.floor(cursor / pageSize);
const pageKey = (page: number) => `history ${page}`;
const entryKey = (number: number) => `entry ${number}`;

const extentOf = async (ctx: ObjectSharedContext) =>
  (await ctx.get<Extent>("history")) ?? { firstPage: 0, lastCursor: 0 };
const read = async (ctx: ObjectSharedContext, page: number) => (await ctx.get<Page>(pageKey(page))) ?? [];

export const entryOf = (ctx: ObjectSharedContext, number: number): Promise<Entry | null> => ctx.get(entryKey(number));

/** The numbers of the requests that come after the cursor `after`, oldest first. */
export async function numbersAfter(ctx: ObjectSharedContext, { after, limit }: PageRange): Promise<number[]> {
  const { firstPage, lastCursor } = await extentOf(ctx);
  const numbers: number[] = [];
  for (let page = Math.max(firstPage, pageOf(after)); page <= pageOf(lastCursor) && numbers.length < limit; page++)
    for (const [cursor, number] of await read(ctx, page)) if (cursor > after) numbers.push(number);
  return numbers.slice(0, limit);
}

export async function add(ctx: ObjectContext, entries: { number: number; entry: string }[]): Promise<void> {
  if (entries.length === 0) return;
  const extent = await extentOf(ctx);
  const pages = new Map<number, Page>();
  for (const { number, entry } of entries) {
    const cursor = ++extent.lastCursor;
    const page = pageOf(cursor);
    pages.set(page, [...(pages.get(page) ?? (await read(ctx, page))), [cursor, number]]);
    ctx.set<Entry>(entryKey(number), { cursor, text: entry });
  }
  for (const [page, kept] of pages) ctx.set(pageKey(page), kept);
  ctx.set("history", extent);
}

export async function remove(ctx: ObjectContext, number: number): Promise<void> {
  const entry = await entryOf(ctx, number);
  if (!entry) return;
  ctx.clear(entryKey(number));
  const page = pageOf(entry.cursor);
  const rest = (await read(ctx, page)).filter(([cursor]) => cursor !== entry.cursor);
  if (rest.length > 0) return ctx.set(pageKey(page), rest);
  ctx.clear(pageKey(page));
  const extent = await extentOf(ctx);
  while (extent.firstPage < pageOf(extent.lastCursor) && (await read(ctx, extent.firstPage)).length === 0)
    extent.firstPage++;
  ctx.set("history", extent);
}

export async function forget(ctx: ObjectContext): Promise<void> {
  const { firstPage, lastCursor } = await extentOf(ctx);
  if (lastCursor === 0) return;
  for (let page = firstPage; page <= pageOf(lastCursor); page++) {
    for (const [, number] of await read(ctx, page)) ctx.clear(entryKey(number));
    ctx.clear(pageKey(page));
  }
  ctx.set<Extent>("history", { firstPage: pageOf(lastCursor), lastCursor });
}
