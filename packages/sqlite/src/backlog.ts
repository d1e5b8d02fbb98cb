import {
  type ConversationBacklog,
  conversationDocumentKey,
  conversationKeyOf,
  type RequestRow,
  requestDocumentKey,
} from "@troupe/core";
import type { Connection } from "./connection.ts";
import { keysUnder } from "./writer.ts";

/** What a loaded request or conversation takes in memory beyond its documents. */
const objectBytes = 1024;

/** Groups open requests by conversation, and measures each group without bringing its documents into the heap. */
export function measureBacklogs(connection: Connection, open: RequestRow[]): ConversationBacklog[] {
  const sql = "SELECT total(length(CAST(edits AS BLOB))) AS value FROM edits WHERE key >= ? AND key < ?";
  const bytesUnder = (key: string) => objectBytes + connection.number(sql, ...keysUnder(key));
  const backlogs = new Map<string, ConversationBacklog>();
  for (const row of open) {
    const key = conversationDocumentKey(conversationKeyOf(row));
    const backlog = backlogs.get(key) ?? { rows: [], bytes: bytesUnder(key) };
    backlog.rows.push(row);
    backlog.bytes += bytesUnder(requestDocumentKey(row.ensemble, row.token));
    backlogs.set(key, backlog);
  }
  return [...backlogs.values()];
}
