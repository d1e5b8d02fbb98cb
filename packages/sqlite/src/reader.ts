import type { ConversationRow, EnsembleRow, HistoryRow, RequestRow, StoreReader } from "@troupe/core";
import { z } from "zod";
import type { Connection } from "./connection.ts";

const text = z.string();
const flag = z.number().transform(Boolean);

const ensembleRow = z.object({
  name: text,
  origin: z.enum(["config", "start", "stopped"]),
  spec: text.nullable(),
  totals: text,
});
const requestRow = z.object({
  ensemble: text,
  token: text,
  number: z.number(),
  conversation: text,
  idempotencyKey: text.nullable(),
  promptDigest: text.nullable(),
  collected: flag,
  settledAt: z.number().nullable(),
  outcome: text.nullable(),
});
const toldRow = requestRow.pick({ token: true, number: true });
const conversationRow = z.object({ ensemble: text, id: text, key: text, usedAt: z.number(), busy: flag });
const historyRow = z.object({ cursor: z.number(), token: text, entry: text, outcome: text });

const selectRequests = `
  SELECT ensemble, token, number, conversation, idempotency_key AS idempotencyKey, prompt_digest AS promptDigest,
         collected, settled_at AS settledAt, outcome
  FROM requests`;

export class SqliteReader implements StoreReader {
  protected readonly connection: Connection;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  ensembles(): EnsembleRow[] {
    return this.connection.all(ensembleRow, "SELECT * FROM ensembles ORDER BY name");
  }

  request(ensemble: string, token: string): RequestRow | undefined {
    return this.connection.one(requestRow, `${selectRequests} WHERE ensemble = ? AND token = ?`, ensemble, token);
  }

  requestByKey(ensemble: string, key: string): RequestRow | undefined {
    return this.connection.one(
      requestRow,
      `${selectRequests} WHERE ensemble = ? AND idempotency_key = ?`,
      ensemble,
      key,
    );
  }

  openRequests(ensemble: string): RequestRow[] {
    const sql = `${selectRequests} INDEXED BY requests_by_age WHERE settled_at IS NULL AND ensemble = ? ORDER BY number`;
    return this.connection.all(requestRow, sql, ensemble);
  }

  uncollected(ensemble: string, conversation: string | undefined): Pick<RequestRow, "token" | "number">[] {
    const sql = `
      SELECT token, number FROM requests INDEXED BY requests_uncollected
      WHERE ensemble = ? AND collected = 0 AND conversation = coalesce(?, conversation) ORDER BY number`;
    return this.connection.all(toldRow, sql, ensemble, conversation ?? null);
  }

  conversation(ensemble: string, id: string): ConversationRow | undefined {
    const sql = "SELECT ensemble, id, key, used_at AS usedAt, busy FROM conversations WHERE ensemble = ? AND id = ?";
    return this.connection.one(conversationRow, sql, ensemble, id);
  }

  conversationIds(
    ensemble: string,
    { after, limit, usedSince }: { after: string; limit: number; usedSince: number },
  ): string[] {
    const sql =
      "SELECT id AS value FROM conversations WHERE ensemble = ? AND id > ? AND used_at >= ? ORDER BY id LIMIT ?";
    return this.connection.texts(sql, ensemble, after, usedSince, limit);
  }

  countConversations(ensemble: string, usedSince: number): number {
    return this.connection.number(
      "SELECT count(*) AS value FROM conversations WHERE ensemble = ? AND used_at >= ?",
      ensemble,
      usedSince,
    );
  }

  busyConversations(ensemble: string): string[] {
    return this.connection.texts(
      "SELECT id AS value FROM conversations INDEXED BY conversations_busy WHERE ensemble = ? AND busy = 1",
      ensemble,
    );
  }

  history(ensemble: string, conversation: string, { after, limit }: { after: number; limit: number }): HistoryRow[] {
    const sql = `
      SELECT cursor, token, entry, outcome FROM history JOIN requests ON requests.id = request
      WHERE history.ensemble = ? AND history.conversation = ? AND cursor > ? ORDER BY cursor LIMIT ?`;
    return this.connection.all(historyRow, sql, ensemble, conversation, after, limit);
  }

  edits(key: string): string[] {
    return this.connection.texts("SELECT edits AS value FROM edits WHERE key = ? ORDER BY id", key);
  }

  close(): void {
    this.connection.close();
  }
}
