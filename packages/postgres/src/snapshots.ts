import type { ConversationKey, Snapshot } from "@troupe/core";
import { z } from "zod";
import { conversationOf, requestOf, storedConversation, storedRequest } from "./catalog.ts";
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

function documentsIn(rows: z.infer<typeof editsRow>[]): Snapshot["documents"] {
  const documents = new Map<string, string[]>();
  for (const { path, key, edits } of rows) {
    const name = key === null ? path : JSON.parse(key);
    if (!documents.get(name)?.push(edits)) documents.set(name, [edits]);
  }
  return [...documents];
}

export const readDocuments = async (database: Database, root: string): Promise<Snapshot["documents"]> =>
  documentsIn(await database.all(editsRow, `SELECT * FROM ${database.schema}.edits_under($1)`, root));

/** Reads conversations whose leases this replica has. Nobody else writes them, so the two statements agree. */
export async function readSnapshots(database: Database, keys: ConversationKey[]): Promise<Stored[]> {
  const { schema } = database;
  const ids = keys.map(conversationIdOf);
  const [rows, edits] = await Promise.all([
    database.all(snapshotRow, `SELECT * FROM ${schema}.load_rows($1)`, ids),
    database.all(editsRow.extend({ id: z.string() }), `SELECT * FROM ${schema}.load_edits($1)`, ids),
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
