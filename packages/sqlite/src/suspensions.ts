import {
  type AddressRange,
  type ConversationKey,
  conversationKeyOf,
  type Lease,
  type RequestRow,
  requestDocumentKey,
  type Snapshot,
  type StoredRequest,
  type SuspendedRequests,
} from "@troupe/core";
import { z } from "zod";
import type { Connection } from "./connection.ts";
import { endsOf, requestColumns, requestRow, within } from "./reader.ts";

const suspendedRow = requestRow
  .extend({ wakeAt: z.number().nullable(), withConversation: z.number().transform(Boolean) })
  .transform(({ wakeAt, withConversation, ...row }) => ({ ...row, suspension: { wakeAt, withConversation } }));

const numberRow = requestRow.pick({ number: true });

/** `CROSS JOIN` makes SQLite go through `suspensions` first, whose indexes fit the queries. */
const selectSuspended = (index = "") => `
  SELECT ${requestColumns}, wake_at AS wakeAt, with_conversation AS withConversation
  FROM suspensions ${index && `INDEXED BY ${index}`} CROSS JOIN requests USING (ensemble, number) WHERE ensemble = ?`;

/** The table of the requests that wait outside memory, with their wake times. */
export class SqliteSuspensions implements SuspendedRequests {
  readonly #connection: Connection;
  readonly #documentsUnder: (roots: string[]) => Snapshot["documents"];
  /** False while the table is known to be empty, so that a store without waiting flows makes no query of it. */
  #isUsed: boolean;

  constructor(connection: Connection, documentsUnder: (roots: string[]) => Snapshot["documents"]) {
    this.#connection = connection;
    this.#documentsUnder = documentsUnder;
    this.#isUsed = connection.number("SELECT EXISTS (SELECT 1 FROM suspensions) AS value") === 1;
  }

  async firstToWake(ensemble: string, limit: number): Promise<RequestRow[]> {
    const sql = `${selectSuspended("suspensions_by_time")} AND wake_at IS NOT NULL ORDER BY wake_at LIMIT ?`;
    return this.#connection.all(suspendedRow, sql, ensemble, limit);
  }

  async list(ensemble: string, range: AddressRange, before: number, limit: number): Promise<RequestRow[]> {
    const sql = `${selectSuspended()} AND number < ? AND ${within("address")} ORDER BY number DESC LIMIT ?`;
    return this.#connection.all(suspendedRow, sql, ensemble, before, ...endsOf(range), limit);
  }

  async count(ensemble: string, range: AddressRange): Promise<number> {
    const sql = `SELECT count(*) AS value FROM suspensions WHERE ensemble = ? AND ${within("address")}`;
    return this.#isUsed ? this.#connection.number(sql, ensemble, ...endsOf(range)) : 0;
  }

  async read({ key: { ensemble } }: Lease, number: number): Promise<StoredRequest | undefined> {
    const sql = `${selectSuspended()} AND number = ? AND with_conversation = 0`;
    const row = this.#connection.one(suspendedRow, sql, ensemble, number);
    return row && { row, documents: this.#documentsUnder([requestDocumentKey(ensemble, row.token)]) };
  }

  /** A conversation's suspended requests: the rows of those that are loaded with it, and the number of the others. */
  of({ ensemble, address, ephemeral }: ConversationKey): { withConversation: RequestRow[]; suspendedCount: number } {
    if (!this.#isUsed) return { withConversation: [], suspendedCount: 0 };
    const sql = `${selectSuspended("suspensions_by_address")} AND address = ? AND with_conversation = 1`;
    const rows = this.#connection.all(suspendedRow, sql, ensemble, address);
    const others =
      "SELECT count(*) AS value FROM suspensions WHERE ensemble = ? AND address = ? AND with_conversation = 0";
    return {
      withConversation: rows.filter((row) => conversationKeyOf(row).ephemeral === ephemeral),
      suspendedCount: ephemeral ? 0 : this.#connection.number(others, ensemble, address),
    };
  }

  /** The ensemble's requests that an earlier start has deferred, and that have not been loaded since. */
  deferredIn(ensemble: string): RequestRow[] {
    const sql = `${selectSuspended("suspensions_by_time")} AND wake_at < 0`;
    return this.#isUsed ? this.#connection.all(suspendedRow, sql, ensemble) : [];
  }

  /** The numbers of the deferred requests that a conversation's snapshot leaves out, lowest first. */
  deferredApartFrom({ ensemble, address }: ConversationKey): number[] {
    const sql = `
      SELECT number FROM suspensions INDEXED BY suspensions_by_address
      WHERE ensemble = ? AND address = ? AND with_conversation = 0 AND wake_at < 0 ORDER BY number`;
    return this.#connection.all(numberRow, sql, ensemble, address).map(({ number }) => number);
  }

  /** Call inside the transaction that writes the request's row. */
  put({ ensemble, number, conversation, suspension }: RequestRow): void {
    if (suspension) {
      this.#isUsed = true;
      const values = [ensemble, number, conversation, suspension.wakeAt, Number(suspension.withConversation)];
      this.#connection.run("INSERT OR REPLACE INTO suspensions VALUES (?, ?, ?, ?, ?)", ...values);
    } else if (this.#isUsed) {
      this.#connection.run("DELETE FROM suspensions WHERE ensemble = ? AND number = ?", ensemble, number);
    }
  }
}
