import { pruneStore } from "@troupe/troupe";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { loadStoredConfig, type StoreOptions } from "../project.ts";

interface PruneOptions extends StoreOptions {
  olderThan?: number;
  uncollected?: boolean;
  conversations?: boolean;
}

export async function prune(options: PruneOptions, context: Context): Promise<void> {
  const { olderThan: olderThanDays, uncollected, conversations } = options;
  const config = await loadStoredConfig(options, context);
  const hasRetention = typeof config.store === "object" && config.store?.retentionDays;
  if (config.store && olderThanDays === undefined && !hasRetention)
    throw usageError("Say how old things must be to go, as in --older-than 30d, or set store.retentionDays.");
  const pruned = await pruneStore(config, { olderThanDays, uncollected, conversations });
  const also = conversations ? ` and ${counted(pruned.conversations, "conversation")}` : "";
  context.screen.print(`Pruned ${counted(pruned.requests, "request")}${also}.`);
}
