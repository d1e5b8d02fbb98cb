import type { ConversationRow, EnsembleRow, RequestRow, StoreWriter } from "@troupe/core";
import type { Connection } from "./connection.ts";

export class SqliteWriter implements StoreWriter {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  putEnsemble({ name, origin, spec, totals }: EnsembleRow): void {
    const sql = `
      INSERT INTO ensembles VALUES (?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET origin = excluded.origin, spec = excluded.spec, totals = excluded.totals`;
    this.#connection.run(sql, name, origin, spec, totals);
  }

  putRequest(row: RequestRow): void {
    const { ensemble, token, number, conversation, idempotencyKey, promptDigest, collected, settledAt, outcome } = row;
    const sql = `
      INSERT INTO requests VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET collected = excluded.collected, settled_at = excluded.settled_at, outcome = excluded.outcome`;
    this.#connection.run(
      sql,
      ensemble,
      token,
      number,
      conversation,
      idempotencyKey,
      promptDigest,
      Number(collected),
      settledAt,
      outcome,
    );
  }

  markCollected(ensemble: string, number: number): void {
    this.#connection.run("UPDATE requests SET collected = 1 WHERE ensemble = ? AND number = ?", ensemble, number);
  }

  putConversation({ ensemble, id, key, usedAt, busy }: ConversationRow): void {
    const sql = `
      INSERT INTO conversations VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET used_at = excluded.used_at, busy = excluded.busy`;
    this.#connection.run(sql, ensemble, id, key, usedAt, Number(busy));
  }

  deleteConversation(ensemble: string, id: string): void {
    this.#connection.run("DELETE FROM conversations WHERE ensemble = ? AND id = ?", ensemble, id);
    this.#connection.run("DELETE FROM history WHERE ensemble = ? AND conversation = ?", ensemble, id);
  }

  addHistory(ensemble: string, conversation: string, number: number, entry: string): void {
    const sql = "INSERT INTO history SELECT NULL, ensemble, ?, id, ? FROM requests WHERE ensemble = ? AND number = ?";
    this.#connection.run(sql, conversation, entry, ensemble, number);
  }

  shelve(key: string, value: string | null, at: number): void {
    if (value === null) this.#connection.run("DELETE FROM shelf WHERE key = ?", key);
    else this.#connection.run("INSERT OR REPLACE INTO shelf VALUES (?, ?, ?)", key, value, at);
  }

  appendEdits(key: string, edits: string): void {
    this.#connection.run("INSERT INTO edits VALUES (NULL, ?, ?)", key, edits);
  }

  deleteDocument(key: string): void {
    this.#connection.run("DELETE FROM edits WHERE key = ?", key);
  }

  deleteTree(key: string): void {
    const firstKeyBeyond = key.slice(0, -1) + String.fromCharCode(key.charCodeAt(key.length - 1) + 1);
    this.#connection.run("DELETE FROM edits WHERE key >= ? AND key < ?", key, firstKeyBeyond);
  }
}
