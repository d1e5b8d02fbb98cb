import type { Store, StoreWriter } from "@troupe/core";
import type { Connection } from "./connection.ts";
import { SqliteReader } from "./reader.ts";
import { SqliteWriter } from "./writer.ts";

/** A store that this process holds the lock of. */
export class SqliteStore extends SqliteReader implements Store {
  readonly #writer: SqliteWriter;
  readonly #unlock: () => void;

  constructor(connection: Connection, unlock: () => void) {
    super(connection);
    this.#writer = new SqliteWriter(connection);
    this.#unlock = unlock;
  }

  write(changes: (writer: StoreWriter) => void): void {
    this.connection.transaction(() => changes(this.#writer));
  }

  /** Deletes up to `limit` requests that settled before `before`, with their history and what was shelved as long ago, and says how many. */
  pruneRequests(before: number, { uncollected = false, limit = -1 } = {}): number {
    const old = "SELECT id FROM requests WHERE settled_at < ? AND collected >= ? ORDER BY settled_at LIMIT ?";
    const values = [before, uncollected ? 0 : 1, limit];
    return this.connection.transaction(() => {
      this.connection.run("DELETE FROM shelf WHERE used_at < ?", before);
      this.connection.run(`DELETE FROM history WHERE request IN (${old})`, ...values);
      return this.connection.run(`DELETE FROM requests WHERE id IN (${old})`, ...values);
    });
  }

  /** Not while an engine is running on this store, which may have them in memory. */
  pruneConversations(before: number): number {
    const idle = this.ensembles().flatMap(({ name }) => this.idleConversations(name, before, -1));
    this.write((writer) => {
      for (const { ensemble, id, key } of idle) {
        writer.deleteTree(key);
        writer.deleteConversation(ensemble, id);
      }
    });
    return idle.length;
  }

  /** Gives free pages back to the file system. */
  shrink(): void {
    this.connection.exec("VACUUM store");
  }

  override close(): void {
    try {
      // Leaves everything in the one file, so that copying it is a backup.
      this.connection.exec("PRAGMA busy_timeout = 0; PRAGMA store.wal_checkpoint(TRUNCATE)");
    } catch {
      // On a full disk the log stays beside the file, and the next start reads it.
    }
    try {
      super.close();
    } finally {
      this.#unlock();
    }
  }
}
