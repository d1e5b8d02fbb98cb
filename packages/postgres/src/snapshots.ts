import type { ConversationKey, Snapshot } from "@troupe/core";
import { z } from "zod";
import { conversationOf, requestColumns, requestOf, storedConversation, storedRequest } from "./catalog.ts";
import type { Database } from "./database.ts";
import { conversationIdOf } from "./ids.ts";

export type Stored = Omit<Snapshot, "lease">;

export const nothingStored = (): Stored => ({ row: undefined, open: [], documents: [] });

const editsRow = z.object({ path: z.string(), key: z.string().nullable(), edits: z.string() });

const snapshotRow = z.object({
  id: z.string(),
  conversation: storedConversation.nullable(),
  open: z.array(storedRequest).nullable(),
  suspendedCount: z.number(),
});

/** The rows of `edits` under the path `root`. A path ends with the character before the space. */
const editsUnder = (schema: string, root: string): string => `
  SELECT path, position, key, edits FROM ${schema}.edits WHERE path >= ${root} AND path < left(${root}, -1) || ' '`;

function documentsIn(rows: z.infer<typeof editsRow>[]): Snapshot["documents"] {
  const documents = new Map<string, string[]>();
  for (const { path, key, edits } of rows) {
    const name = key === null ? path : JSON.parse(key);
    if (!documents.get(name)?.push(edits)) documents.set(name, [edits]);
  }
  return [...documents];
}

export const readDocuments = async (database: Database, root: string): Promise<Snapshot["documents"]> =>
  documentsIn(await database.all(editsRow, `${editsUnder(database.schema, "$1")} ORDER BY path, position`, root));

/** Reads conversations whose leases this replica has. Nobody else writes them, so the two statements agree. */
export async function readSnapshots(database: Database, keys: ConversationKey[]): Promise<Stored[]> {
  const { schema } = database;
  const ids = keys.map(conversationIdOf);
  const isLoaded = "lease = wanted.id AND with_conversation IS NOT false";
  const rowsSql = `
    SELECT id,
      (SELECT to_json(c) FROM (
        SELECT address, used_at AS "usedAt", busy FROM ${schema}.conversations WHERE id = wanted.id) c) AS conversation,
      (SELECT json_agg(r) FROM (SELECT ${requestColumns} FROM ${schema}.requests WHERE ${isLoaded}) r) AS open,
      (SELECT count(*) FROM ${schema}.requests WHERE lease = wanted.id AND NOT with_conversation) AS "suspendedCount"
    FROM unnest($1::text[]) AS wanted (id)`;
  // `OFFSET 0` keeps the planner from turning the lookups into a scan of the whole table.
  const editsSql = `
    SELECT wanted.id, path, key, edits FROM unnest($1::text[]) AS wanted (id),
      LATERAL (SELECT wanted.id AS root UNION ALL
        SELECT concat_ws(chr(31), 'request', ensemble, token, '') FROM ${schema}.requests WHERE ${isLoaded}) roots,
      LATERAL (${editsUnder(schema, "root")} OFFSET 0) found
    ORDER BY path, position`;
  const [rows, edits] = await Promise.all([
    database.all(snapshotRow, rowsSql, ids),
    database.all(editsRow.extend({ id: z.string() }), editsSql, ids),
  ]);
  const editsById = new Map(ids.map((id): [string, typeof edits] => [id, []]));
  for (const row of edits) editsById.get(row.id)?.push(row);
  const rowsById = new Map(rows.map((row) => [row.id, row]));
  return keys.map(({ ensemble }, index) => {
    const id = ids[index] ?? "";
    const { conversation, open, suspendedCount } = rowsById.get(id) ?? {};
    return {
      row: conversation ? conversationOf(ensemble, conversation) : undefined,
      open: open?.map((row) => requestOf(ensemble, row)) ?? [],
      suspendedCount,
      documents: documentsIn(editsById.get(id) ?? []),
    };
  });
}
