import type { StoreContents } from "@troupe/core";
import { z } from "zod";
import type { Connection, Value } from "./connection.ts";
import { conversationRow, ensembleRow, requestColumns, requestRow, selectConversations } from "./reader.ts";

const text = z.string();
const position = z.number();
const suspensionRow = z.object({ wakeAt: z.number().nullable(), withConversation: z.number().transform(Boolean) });
const historyRow = z.object({ cursor: position, entry: text });

/** The rows of a file of format `version`. A row may hold many megabytes, so each is read by a query of its own. */
export function contentsOf(connection: Connection, version: number): StoreContents {
  /** `sql` selects the rows after a key, in order of that key. `keyOf` gives a row's key, and `start` comes before all. */
  function* rows<Row>(schema: z.ZodType<Row>, sql: string, keyOf: (row: Row) => Value[], start: Value[] = [0]) {
    const after = (key: Value[]) => connection.one(schema, `${sql} LIMIT 1`, ...key);
    for (let row = after(start); row; row = after(keyOf(row))) yield row;
  }

  function* requests(): StoreContents["requests"] {
    const sql = `SELECT id, ${requestColumns} FROM requests WHERE id > ? ORDER BY id`;
    const suspended =
      "SELECT wake_at AS wakeAt, with_conversation AS withConversation FROM suspensions WHERE ensemble = ? AND number = ?";
    for (const { id, ...row } of rows(requestRow.extend({ id: position }), sql, ({ id }) => [id])) {
      const mayBeSuspended = version >= 2 && row.settledAt === null;
      yield {
        ...row,
        ...connection.one(historyRow, "SELECT cursor, entry FROM history WHERE request = ?", id),
        suspension: mayBeSuspended ? connection.one(suspensionRow, suspended, row.ensemble, row.number) : undefined,
      };
    }
  }

  return {
    ensembles: rows(ensembleRow, "SELECT * FROM ensembles WHERE name > ? ORDER BY name", ({ name }) => [name], [""]),
    requests: requests(),
    conversations: rows(
      conversationRow,
      `${selectConversations} WHERE (ensemble, id) > (?, ?) ORDER BY ensemble, id`,
      ({ ensemble, id }) => [ensemble, id],
      ["", ""],
    ),
    values: rows(
      z.object({ id: position, key: text, value: text, usedAt: z.number() }),
      "SELECT rowid AS id, key, value, used_at AS usedAt FROM shelf WHERE rowid > ? ORDER BY rowid",
      ({ id }) => [id],
    ),
    edits: rows(
      z.object({ id: position, key: text, edits: text }),
      "SELECT id, key, edits FROM edits WHERE id > ? ORDER BY id",
      ({ id }) => [id],
    ),
  };
}
