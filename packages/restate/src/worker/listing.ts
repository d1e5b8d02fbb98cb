import { handlers, type ObjectContext, type ObjectSharedContext, object } from "@restatedev/restate-sdk";
import { addCost, addUsage, free, noUsage } from "@troupe/core";
import { entryKeys, type ListingPage, type ListingUpdate, type Summary, serviceNames } from "../protocol.ts";
import { updateFeed } from "./feed.ts";
import { inputs, internal, readOnly } from "./handler-options.ts";
import { maxBytes, sizeOf } from "./sizes.ts";

const recentKept = 100;
const { exclusive, shared } = handlers.object;

/** A virtual object for entries that span conversations, such as an ensemble's uncollected tells or the approvals. */
export const listing = object({
  name: serviceNames.listing,
  options: { enableLazyState: true },
  handlers: {
    update: exclusive(internal, async (ctx: ObjectContext, update: ListingUpdate): Promise<void> => {
      if (update.append || update.dropThrough) return updateFeed(ctx, update);
      const { set = {}, clear = [], spent = [], recent = [] } = update;
      for (const [key, value] of Object.entries(set)) ctx.set(key, value);
      for (const key of clear) ctx.clear(key);
      if (spent.length + recent.length === 0) return;
      const before = (await ctx.get<Summary>(entryKeys.summary)) ?? { usage: noUsage, cost: free, recent: [] };
      ctx.set<Summary>(entryKeys.summary, {
        usage: spent.reduce((sum, { usage }) => addUsage(sum, usage), before.usage),
        cost: spent.reduce((sum, { cost }) => addCost(sum, cost), before.cost),
        recent: [...before.recent, ...recent].slice(-recentKept),
      });
    }),

    /** Sets an entry of the key-value store, where each key is a listing of its own. Deployed clients call it by this name. */
    shelve: exclusive({ input: inputs.kvEntry }, async (ctx: ObjectContext, { value }): Promise<void> => {
      if (value === undefined) ctx.clear("value");
      else ctx.set("value", value);
    }),

    /** Removes entries, and returns the keys that were present. If two callers claim a key, only one of them gets it. */
    claim: exclusive({ input: inputs.texts }, async (ctx: ObjectContext, keys: string[]): Promise<string[]> => {
      const present = new Set(await ctx.stateKeys());
      const claimed = keys.filter((key) => present.has(key));
      for (const key of claimed) ctx.clear(key);
      return claimed;
    }),

    add: exclusive(
      internal,
      async (ctx: ObjectContext, { key, value }: { key: string; value: unknown }): Promise<boolean> => {
        const isNew = (await ctx.get(key)) === null;
        if (isNew) ctx.set(key, value);
        return isNew;
      },
    ),

    has: shared(
      internal,
      async (ctx: ObjectSharedContext, key: string): Promise<boolean> => (await ctx.get(key)) !== null,
    ),

    keys: shared(readOnly, (ctx: ObjectSharedContext): Promise<string[]> => ctx.stateKeys()),

    entries: shared(
      { ...readOnly, enableLazyState: false, input: inputs.text },
      async (ctx: ObjectSharedContext, prefix: string): Promise<Record<string, unknown>> => {
        const entries: [string, unknown][] = [];
        for (const key of await ctx.stateKeys()) if (key.startsWith(prefix)) entries.push([key, await ctx.get(key)]);
        return Object.fromEntries(entries);
      },
    ),

    /** Reads large listings in pages. `entries` is sent the whole state at once, and stalls if that outgrows a message. */
    page: shared(
      { ...readOnly, input: inputs.text },
      async (ctx: ObjectSharedContext, after: string): Promise<ListingPage> => {
        const keys = (await ctx.stateKeys()).filter((key) => key > after).sort();
        const entries: unknown[] = [];
        let bytes = 0;
        for (const key of keys) {
          const entry = await ctx.get(key);
          if (entry !== null) entries.push(entry);
          bytes += sizeOf(entry);
          if (bytes > maxBytes.page) return { entries, next: key };
        }
        return { entries };
      },
    ),
  },
});

export const listingName: typeof listing = { name: serviceNames.listing };
