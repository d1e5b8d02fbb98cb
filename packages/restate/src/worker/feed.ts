import { type Context, type ObjectContext, rpc, type VirtualObjectDefinition } from "@restatedev/restate-sdk";
import { feedShardFor } from "../keys.ts";
import {
  type FeedBounds,
  type FeedEntry,
  type FeedEvent,
  feedKeys,
  type ListingUpdate,
  serviceNames,
} from "../protocol.ts";

// The telemetry feed is a short log in each of several listings. Runs append to it, and connections that listen poll it.

/** An entry is dropped after one to two of these periods, or sooner if its shard has more entries than `maxEntries`. */
const keptMs = 60_000;
const maxEntries = 512;
const maxEntryLength = 1024 * 1024;

const listing: VirtualObjectDefinition<string, { update(ctx: ObjectContext, update: ListingUpdate): Promise<void> }> = {
  name: serviceNames.listing,
};

/** Appends events to the feed, without waiting. The events of one `source`, such as a conversation, keep their order. */
export function publish(ctx: Context, source: string, events: FeedEvent[]): void {
  let entry: FeedEvent[] = [];
  let length = 0;
  for (const [index, event] of events.entries()) {
    entry.push(event);
    length += event.json.length;
    if (length < maxEntryLength && index < events.length - 1) continue;
    ctx.objectSendClient(listing, feedShardFor(source)).update({ append: entry });
    [entry, length] = [[], 0];
  }
}

/** Applies the feed's part of an update to a shard. While the shard has entries, it has one timer that drops them. */
export async function updateFeed(ctx: ObjectContext, { append, dropThrough }: ListingUpdate): Promise<void> {
  let { first, last } = (await ctx.get<FeedBounds>(feedKeys.bounds)) ?? { first: 1, last: 0 };
  const hasTimer = first <= last && dropThrough === undefined;
  if (append) ctx.set<FeedEntry>(feedKeys.entry(++last), { number: last, events: append });
  while (first <= Math.max(dropThrough ?? 0, last - maxEntries)) ctx.clear(feedKeys.entry(first++));
  ctx.set<FeedBounds>(feedKeys.bounds, { first, last });
  if (first <= last && !hasTimer)
    ctx.objectSendClient(listing, ctx.key).update({ dropThrough: last }, rpc.sendOpts({ delay: keptMs }));
}
