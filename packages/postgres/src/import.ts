import {
  type ConversationKey,
  conversationKeyOf,
  type EnsembleRow,
  type StoreContents,
  TroupeError,
  type Write,
} from "@troupe/core";
import type { Client } from "pg";
import { z } from "zod";
import { spentIn } from "./catalog.ts";
import { Database, type Location, loadDriver } from "./database.ts";
import { migrate } from "./format.ts";
import { conversationIdOf, idOf } from "./ids.ts";
import { leaseRowOf } from "./leases.ts";
import { columnsOf, RowChanges } from "./row-changes.ts";

/** A statement carries about this much text, or else one row. */
const batchChars = 2 * 1024 * 1024;
/** The slot under which the copied spending is kept. No replica has it. */
const copiedSlot = -1;

interface Copied {
  requests: number;
  open: number;
  conversations: number;
}

/** Runs a statement in the import's transaction, and returns its rows. */
type Run = (sql: string, ...values: unknown[]) => Promise<unknown[]>;

/** Fills an empty store with another store's rows, in one transaction. The first replica then resumes the open work. */
export async function importContents(
  location: Location,
  contents: StoreContents,
  signal?: AbortSignal,
): Promise<Copied> {
  const database = new Database(await loadDriver(), location, 1);
  // A lost connection also rejects the statement under way or the next one, which is where it is reported.
  const client: Client = database.newClient().on("error", () => {});
  const explained = (thrown: unknown) => Promise.reject(database.explain(thrown));
  const run: Run = async (sql, ...values) => {
    signal?.throwIfAborted();
    return (await client.query(sql, values).catch(explained)).rows;
  };
  try {
    await migrate(database);
    await client.connect().catch(explained);
    await run("BEGIN ISOLATION LEVEL READ COMMITTED");
    await run(`SET LOCAL search_path = ${database.schema}, pg_temp`);
    await takeEmptyStore(run, database.name);
    const copied = await copyRows(run, contents);
    await run("COMMIT");
    return copied;
  } finally {
    // Ending the connection rolls back a transaction that is still open.
    await Promise.all([client.end(), database.close()]);
  }
}

const usedRow = z.object({ hasData: z.boolean(), hasReplicas: z.boolean() });

/** Keeps replicas from joining until the transaction ends. Throws unless the store is empty and has no replica. */
async function takeEmptyStore(run: Run, name: string): Promise<void> {
  await run("SELECT pg_advisory_xact_lock(hashtextextended('troupe join ' || current_schema(), 0))");
  const tables = [
    "requests",
    "conversations",
    "edits",
    "kv",
    "commands",
    "spending",
    "ensembles WHERE origin <> 'config'",
  ];
  const [used] = await run(`
    SELECT ${tables.map((table) => `EXISTS (SELECT FROM ${table})`).join(" OR ")} AS "hasData",
      EXISTS (SELECT FROM replicas WHERE NOT expired AND seen_at > now() - interval '20 s') AS "hasReplicas"`);
  const { hasData, hasReplicas } = usedRow.parse(used);
  const refusal = (why: string) => new TroupeError("store_error", `${name} ${why}. Nothing was copied.`);
  if (hasData) throw refusal("already has data. Copy into another schema, or drop this one");
  if (hasReplicas) throw refusal("has a running replica. Stop it, and copy before the first start");
  await run("SELECT expire(slot) FROM replicas WHERE NOT expired");
}

async function copyRows(run: Run, contents: StoreContents): Promise<Copied> {
  const copied: Copied = { requests: 0, open: 0, conversations: 0 };
  const write = (writes: Write[]) => {
    const changes = new RowChanges((_, spent) => spent);
    changes.add(writes);
    return run("SELECT write_rows($1, $2)", copiedSlot, JSON.stringify(changes));
  };
  /** A lease without a holder is how replicas find a conversation that has work. */
  const markAsDue = (keys: ConversationKey[]) =>
    run(
      "INSERT INTO leases SELECT * FROM jsonb_populate_recordset(NULL::leases, $1) ON CONFLICT DO NOTHING",
      JSON.stringify(keys.map((key) => leaseRowOf(conversationIdOf(key), key))),
    );

  for (const ensemble of contents.ensembles) {
    const { name, origin, spec, totals } = ensemble;
    const { usage, cost } = spentIn(totals);
    await write([
      { call: "setProvenance", args: [name, { origin, spec }] },
      { call: "addSpending", args: [name, usage, cost] },
    ]);
    await run("UPDATE ensembles SET token_prefix = $2 WHERE id = $1", idOf(name), tokenPrefixIn(ensemble));
  }
  for (const rows of inBatches(
    contents.requests,
    ({ outcome, entry }) => (outcome?.length ?? 0) + (entry?.length ?? 0),
  )) {
    const columns = rows.map((row) => ({ ...columnsOf(row), cursor: row.cursor, entry: row.entry }));
    await run(
      "INSERT INTO requests SELECT * FROM jsonb_populate_recordset(NULL::requests, $1)",
      JSON.stringify(columns),
    );
    const open = rows.filter(({ outcome }) => outcome === null);
    await markAsDue(open.filter(({ suspension }) => !suspension).map(conversationKeyOf));
    copied.requests += rows.length;
    copied.open += open.length;
  }
  await run("SELECT setval('history_cursor', max(cursor)) FROM requests");
  for (const rows of inBatches(contents.conversations, ({ key }) => 2 * key.length)) {
    await write(rows.map((row) => ({ call: "putConversation", args: [row] })));
    await markAsDue(
      rows.flatMap(({ ensemble, id, busy }) => (busy ? { ensemble, address: id, ephemeral: false } : [])),
    );
    copied.conversations += rows.length;
  }
  for (const rows of inBatches(contents.edits, ({ key, edits }) => key.length + edits.length))
    await write(rows.map(({ key, edits }) => ({ call: "appendEdits", args: [key, edits] })));
  for (const rows of inBatches(contents.values, ({ key, value }) => key.length + value.length))
    await write(rows.map(({ key, value, usedAt }) => ({ call: "shelve", args: [key, value, usedAt] })));
  // Without statistics the first queries would be planned as for empty tables.
  await run("ANALYZE requests, conversations, edits, kv");
  return copied;
}

/** Nothing if the totals are damaged. The ensemble's stored requests are still found, by their numbers. */
function tokenPrefixIn({ totals }: EnsembleRow): string | null {
  try {
    return z.object({ tokenPrefix: z.string() }).parse(JSON.parse(totals)).tokenPrefix;
  } catch {
    return null;
  }
}

function* inBatches<Row>(rows: Iterable<Row>, charsOf: (row: Row) => number): Iterable<Row[]> {
  const charsOfOtherColumns = 500;
  let batch: Row[] = [];
  let chars = 0;
  for (const row of rows) {
    batch.push(row);
    chars += charsOf(row) + charsOfOtherColumns;
    if (chars < batchChars) continue;
    yield batch;
    [batch, chars] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
