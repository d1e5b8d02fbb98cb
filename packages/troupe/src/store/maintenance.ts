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
import { loadPostgres, loadSqlite } from "./open-store.ts";
import { batchSize, dayMs } from "./retention.ts";
import { overrideStore, type PostgresSettings, readStoreSettings, type StoreSettings } from "./store-config.ts";

const pruneSchema = z.strictObject({
  /** Default: the config's `retentionDays`. */
  olderThanDays: z.number().min(0).optional(),
  /** Also deletes the results of tells that nobody has collected. */
  uncollected: z.boolean().optional(),
  /** Also deletes the conversations that have been idle that long, with what their agents remember. */
  conversations: z.boolean().optional(),
});

export type PruneOptions = z.input<typeof pruneSchema>;

/** A conversation's history, straight from the store. It takes no lock, joins no replicas and resumes nothing. */
export async function readHistory(
  config: Config,
  name: string,
  options?: ConversationOption & PageOptions,
): Promise<Page<HistoryEntry>> {
  const { conversation, limit, after } = parseHistoryOptions(options);
  const settings = await requiredStoreOf(config);
  const connection =
    "path" in settings
      ? (await loadSqlite()).readStore(settings.path)
      : await (await loadPostgres()).connectToStore(settings);
  const store = connection && "catalog" in connection ? connection.catalog : connection;
  try {
    const known = new Set([
      ...Object.keys(config.ensembles ?? {}).map(normalizeName),
      ...((await store?.ensembles()) ?? []).flatMap((row) => (isInnerName(row.name) ? [] : row.name)),
    ]);
    if (!known.has(normalizeName(name)))
      throw new TroupeError("not_found", `There is no ensemble "${name}". There are: ${listNames(known)}.`);
    return store ? await historyPage(store, normalizeName(name), conversation, limit, after) : { items: [] };
  } catch (thrown) {
    throw TroupeError.from(
      thrown,
      "store_error",
      `The store ${"path" in settings ? settings.path : "in Postgres"} could not be read`,
    );
  } finally {
    await connection?.close();
  }
}

/**
 * Deletes what is old from a store. What is open always stays. A SQLite file is then shrunk, and no process may be running
 * on it. Postgres may be pruned beside its replicas.
 */
export async function pruneStore(
  config: Config,
  options: PruneOptions = {},
): Promise<{ requests: number; conversations: number }> {
  const settings = await requiredStoreOf(config);
  const { olderThanDays = settings.retentionDays, ...also } = parseInput(pruneSchema, options, "options");
  if (olderThanDays === undefined)
    throw new TroupeError("invalid_input", "Say how old things must be to go, or set store.retentionDays.");
  const before = Date.now() - olderThanDays * dayMs;
  return "path" in settings ? pruneFile(settings.path, before, also) : prunePostgres(settings, before, also);
}

async function prunePostgres(settings: PostgresSettings, before: number, { uncollected, conversations }: PruneOptions) {
  const connection = await (await loadPostgres()).connectToStore(settings);
  if (!connection) return { requests: 0, conversations: 0 };
  try {
    let requests = 0;
    for (let isBehind = true; isBehind; ) {
      const batch = await connection.pruning.pruneBatch(before, batchSize, uncollected);
      requests += batch.requests;
      isBehind = batch.isBehind;
    }
    return { requests, conversations: conversations ? await connection.pruning.pruneConversations(before) : 0 };
  } finally {
    await connection.close();
  }
}

async function pruneFile(path: string, before: number, { uncollected, conversations }: PruneOptions) {
  if (!existsSync(path)) return { requests: 0, conversations: 0 };
  const store = (await loadSqlite()).openStore(path);
  try {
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

async function requiredStoreOf(config: Config): Promise<StoreSettings> {
  const settings = await storeOf(config);
  if (settings) return settings;
  const advice = "Add a line such as: store: .troupe/troupe.db";
  throw new TroupeError("invalid_config", `The config has no store, so nothing is kept. ${advice}`);
}
