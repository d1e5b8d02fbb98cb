import { existsSync } from "node:fs";
import {
  type ConversationOption,
  type HistoryEntry,
  historyPage,
  isInnerName,
  listNames,
  normalizeName,
  type Page,
  type PageOptions,
  parseHistoryOptions,
  parseInput,
  TroupeError,
} from "@troupe/core";
import { z } from "zod";
import { environmentOf } from "../files/load-config.ts";
import { Entry, Reading } from "../reading/entry.ts";
import type { Config } from "../spec.ts";
import { loadSqlite } from "./open-store.ts";
import { dayMs } from "./retention.ts";
import { overrideStore, readStoreSettings, type SqliteSettings, type StoreSettings } from "./store-config.ts";

const pruneSchema = z.strictObject({
  /** Default: the config's `retentionDays`. */
  olderThanDays: z.number().min(0).optional(),
  /** Also deletes the results of tells that nobody has collected. */
  uncollected: z.boolean().optional(),
  /** Also deletes the conversations that have been idle that long, with what their agents remember. */
  conversations: z.boolean().optional(),
});

export type PruneOptions = z.input<typeof pruneSchema>;

/** A conversation's history, straight from the store. It takes no lock and resumes nothing. */
export async function readHistory(
  config: Config,
  name: string,
  options?: ConversationOption & PageOptions,
): Promise<Page<HistoryEntry>> {
  const { conversation, limit, after } = parseHistoryOptions(options);
  const { path } = await fileOf(config);
  const store = (await loadSqlite()).readStore(path);
  try {
    const known = new Set([
      ...Object.keys(config.ensembles ?? {}).map(normalizeName),
      ...((await store?.ensembles()) ?? []).flatMap((row) => (isInnerName(row.name) ? [] : row.name)),
    ]);
    if (!known.has(normalizeName(name)))
      throw new TroupeError("not_found", `There is no ensemble "${name}". There are: ${listNames(known)}.`);
    return store ? await historyPage(store, normalizeName(name), conversation, limit, after) : { items: [] };
  } catch (thrown) {
    throw TroupeError.from(thrown, "store_error", `The store ${path} could not be read`);
  } finally {
    store?.close();
  }
}

/** Deletes what is old from a store that no process is running on, and shrinks the file. What is open always stays. */
export async function pruneStore(
  config: Config,
  options: PruneOptions = {},
): Promise<{ requests: number; conversations: number }> {
  const { path, retentionDays } = await fileOf(config);
  const { olderThanDays = retentionDays, uncollected, conversations } = parseInput(pruneSchema, options, "options");
  if (olderThanDays === undefined)
    throw new TroupeError("invalid_input", "Say how old things must be to go, or set store.retentionDays.");
  if (!existsSync(path)) return { requests: 0, conversations: 0 };
  const store = (await loadSqlite()).openStore(path);
  try {
    const before = Date.now() - olderThanDays * dayMs;
    const pruned = {
      requests: store.pruneRequests(before, { uncollected }),
      conversations: conversations ? await store.pruneConversations(before) : 0,
    };
    store.shrink();
    return pruned;
  } catch (thrown) {
    throw TroupeError.from(thrown, "store_error", `The store ${path} could not be pruned`);
  } finally {
    store.close();
  }
}

/** The config's store, or the one that `override` names in its place. */
export async function storeOf(config: Config, override?: string): Promise<StoreSettings | undefined> {
  const reading = new Reading(environmentOf(config));
  const settings = await readStoreSettings(new Entry(config, reading).at("store"));
  reading.throwIfAny();
  return override === undefined ? settings : overrideStore(override, settings, reading.env);
}

async function fileOf(config: Config): Promise<SqliteSettings> {
  const settings = await storeOf(config);
  if (settings && "path" in settings) return settings;
  if (settings) throw new TroupeError("store_error", "This build has no Postgres store.");
  const advice = "Add a line such as: store: .troupe/troupe.db";
  throw new TroupeError("invalid_config", `The config has no store, so nothing is kept. ${advice}`);
}
