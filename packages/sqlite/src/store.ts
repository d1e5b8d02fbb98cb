import {
  type Catalog,
  type Commit,
  type ConversationKey,
  type ConversationStore,
  type Counters,
  conversationDocumentKey,
  conversationKeyOf,
  deferred,
  EnsembleTotals,
  type Lease,
  type RequestRow,
  requestDocumentKey,
  type Snapshot,
  type Write,
} from "@troupe/core";
import { z } from "zod";
import { measureBacklogs } from "./backlog.ts";
import type { Connection } from "./connection.ts";
import { FileWatch } from "./file-watch.ts";
import {
  conversationRow,
  ensembleRow,
  requestRow,
  SqliteReader,
  selectConversations,
  selectRequests,
} from "./reader.ts";
import { SqliteSuspensions } from "./suspensions.ts";
import { applyWrite, keysUnder } from "./writer.ts";

const editsRow = z.object({ key: z.string(), edits: z.string() });

/** The store on a SQLite file. This process holds the lock on the whole file, so a lease is never refused or lost. */
export class SqliteStore extends SqliteReader implements ConversationStore {
  readonly catalog: Catalog = this;
  readonly suspended: SqliteSuspensions;
  readonly replaysCalls = false;
  readonly #unlock: () => void;
  readonly #files: FileWatch;
  /** The open requests that are not suspended, by conversation and number. The file has no index from a conversation to its requests. */
  readonly #open = new Map<string, Map<number, RequestRow>>();
  readonly #totals = new EnsembleTotals({ repeatsTokens: false });

  constructor(connection: Connection, unlock: () => void) {
    super(connection);
    this.#unlock = unlock;
    this.#files = new FileWatch(connection.path);
    this.suspended = new SqliteSuspensions(connection, (roots) => this.#documentsUnder(roots));
    const sql = `
      ${selectRequests} INDEXED BY requests_by_age WHERE settled_at IS NULL
      AND NOT EXISTS (SELECT 1 FROM suspensions WHERE ensemble = requests.ensemble AND number = requests.number)`;
    for (const row of connection.all(requestRow, sql)) this.#index(row);
  }

  async counters(ensemble: string): Promise<Counters> {
    const row = this.connection.one(ensembleRow, "SELECT * FROM ensembles WHERE name = ?", ensemble);
    const sql = "SELECT token AS value FROM requests WHERE ensemble = ? ORDER BY number DESC LIMIT 1";
    return this.#totals.open(ensemble, row, this.connection.texts(sql, ensemble)[0]);
  }

  async due(ensemble: string): Promise<ConversationKey[]> {
    const sql = "SELECT id AS value FROM conversations INDEXED BY conversations_busy WHERE ensemble = ? AND busy = 1";
    const busy = this.connection.texts(sql, ensemble).map((address) => ({ ensemble, address, ephemeral: false }));
    const open = [...this.#open.values()].flatMap(([first]) =>
      first?.[1].ensemble === ensemble ? conversationKeyOf(first[1]) : [],
    );
    return [...open, ...busy.filter((key) => !this.#open.has(conversationDocumentKey(key)))];
  }

  async deferBacklog(ensemble: string, maxBytes: number, maxWholeBytes: number): Promise<number> {
    const open = [...this.#open.values()].flatMap((rows) =>
      [...rows.values()].filter((row) => row.ensemble === ensemble),
    );
    if (open.length === 0) return 0;
    // What an earlier start has deferred is put in order again with the rest, so that no later request overtakes it.
    const earlier = this.suspended.deferredIn(ensemble);
    const backlogs = measureBacklogs(this.connection, [...open, ...earlier]);
    const bytes = backlogs.reduce((sum, backlog) => sum + backlog.bytes, 0);
    if (bytes <= maxBytes && earlier.length === 0) return bytes;
    const rows = deferred(backlogs, maxWholeBytes);
    this.connection.transaction(() => {
      for (const row of rows) this.suspended.put(row);
    });
    for (const row of rows) this.#index(row);
    return 0;
  }

  async acquire(key: ConversationKey): Promise<Snapshot> {
    const { ensemble, address, ephemeral } = key;
    const sql = `${selectConversations} WHERE ensemble = ? AND id = ?`;
    const row = ephemeral ? undefined : this.connection.one(conversationRow, sql, ensemble, address);
    const { withConversation, suspendedCount } = this.suspended.of(key);
    const open = [...(this.#open.get(conversationDocumentKey(key))?.values() ?? []), ...withConversation];
    const roots = [conversationDocumentKey(key), ...open.map(({ token }) => requestDocumentKey(ensemble, token))];
    const documents = row || open.length > 0 ? this.#documentsUnder(roots) : [];
    const apart = suspendedCount > 0 ? this.suspended.deferredApartFrom(key) : undefined;
    return { lease: { key }, row, open, suspendedCount, deferred: apart, documents };
  }

  create(key: ConversationKey): Lease {
    return { key };
  }

  release(): void {}

  /** The changes of one turn of the event loop share a transaction, and so one flush to the disk. */
  schedule(commit: () => void, isUrgent: boolean): void {
    if (isUrgent) commit();
    else setImmediate(commit);
  }

  whyUnhealthy(): string | undefined {
    const why = this.#files.whyLost();
    return why && `The store ${why}. New requests are refused until then.`;
  }

  async commit(commits: Commit[]): Promise<Lease[]> {
    this.#totals.commit(commits, (writes) => {
      // Only new requests are refused. What was accepted is still saved, because a store that was moved may come back.
      const whyLost = this.#files.whyLost();
      if (whyLost && writes.some(({ call, args }) => call === "putRequest" && !this.#has(args[0])))
        throw new Error(whyLost);
      this.connection.transaction(() => {
        for (const write of writes) {
          applyWrite(this.connection, write);
          if (write.call === "putRequest") this.suspended.put(write.args[0]);
        }
      });
      for (const { call, args } of writes) if (call === "putRequest") this.#index(args[0]);
    });
    return [];
  }

  /** Deletes up to `limit` requests that settled before `before`, with their history and the key-value entries of that age. Returns how many. */
  pruneRequests(before: number, { uncollected = false, limit = -1 } = {}): number {
    const old = "SELECT id FROM requests WHERE settled_at < ? AND collected >= ? ORDER BY settled_at LIMIT ?";
    const values = [before, uncollected ? 0 : 1, limit];
    return this.connection.transaction(() => {
      this.connection.run("DELETE FROM shelf WHERE used_at < ?", before);
      this.connection.run(`DELETE FROM history WHERE request IN (${old})`, ...values);
      return this.connection.run(`DELETE FROM requests WHERE id IN (${old})`, ...values);
    });
  }

  /** Call this only while no engine runs on the store, since an engine may have the conversations in memory. */
  async pruneConversations(before: number): Promise<number> {
    const ensembles = await this.ensembles();
    const idle = (await Promise.all(ensembles.map(({ name }) => this.idleConversations(name, before, -1)))).flat();
    const writes = idle.flatMap(({ ensemble, id, key }): Write[] => [
      { call: "deleteTree", args: [key] },
      { call: "deleteConversation", args: [ensemble, id] },
    ]);
    await this.commit([{ lease: undefined, writes }]);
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

  #has({ ensemble, number }: RequestRow): boolean {
    const sql = "SELECT count(*) AS value FROM requests WHERE ensemble = ? AND number = ?";
    return this.connection.number(sql, ensemble, number) > 0;
  }

  #index(row: RequestRow): void {
    const key = conversationDocumentKey(conversationKeyOf(row));
    const rows = this.#open.get(key) ?? new Map<number, RequestRow>();
    if (row.settledAt === null && !row.suspension) rows.set(row.number, row);
    else rows.delete(row.number);
    if (rows.size > 0) this.#open.set(key, rows);
    else this.#open.delete(key);
  }

  #documentsUnder(roots: string[]): Snapshot["documents"] {
    const documents = new Map<string, string[]>();
    const sql = "SELECT key, edits FROM edits WHERE key >= ? AND key < ? ORDER BY key, id";
    for (const { key, edits } of roots.flatMap((root) => this.connection.all(editsRow, sql, ...keysUnder(root)))) {
      if (!documents.get(key)?.push(edits)) documents.set(key, [edits]);
    }
    return [...documents];
  }
}
