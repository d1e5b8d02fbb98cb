import {
  type AddressRange,
  type Lease,
  type RequestRow,
  requestDocumentKey,
  type StoredRequest,
  type SuspendedRequests,
} from "@troupe/core";
import { count, inScope, type PostgresCatalog, scopeOf } from "./catalog.ts";
import type { Database } from "./database.ts";
import { pathOf } from "./ids.ts";
import { readDocuments } from "./snapshots.ts";

const isSuspended = "outcome IS NULL AND with_conversation IS NOT NULL";

/** The requests that wait outside every replica's memory. */
export class PostgresSuspensions implements SuspendedRequests {
  readonly #database: Database;
  readonly #catalog: PostgresCatalog;
  readonly #ownSlot: () => number;

  constructor(database: Database, catalog: PostgresCatalog, ownSlot: () => number) {
    this.#database = database;
    this.#catalog = catalog;
    this.#ownSlot = ownSlot;
  }

  /** Leaves out the requests of conversations that another replica has, since only that one can wake them. */
  firstToWake(ensemble: string, limit: number): Promise<RequestRow[]> {
    const condition = `
      wake_at IS NOT NULL AND NOT EXISTS (SELECT FROM ${this.#database.schema}.leases WHERE id = lease AND holder <> $2)
      ORDER BY wake_at LIMIT $3`;
    return this.#catalog.requests(ensemble, condition, this.#ownSlot(), limit);
  }

  list(ensemble: string, range: AddressRange, before: number, limit: number): Promise<RequestRow[]> {
    const condition = `${inScope} AND ${isSuspended} AND number < $4 ORDER BY number DESC LIMIT $5`;
    return this.#catalog.requests(ensemble, condition, range.from, range.to ?? null, before, limit);
  }

  count(ensemble: string, range: AddressRange): Promise<number> {
    const sql = `SELECT count(*) AS value FROM ${this.#database.schema}.requests WHERE ${inScope} AND ${isSuspended}`;
    return this.#database.one(count, sql, ...scopeOf(ensemble, range));
  }

  async read({ key: { ensemble } }: Lease, number: number): Promise<StoredRequest | undefined> {
    const [row] = await this.#catalog.requests(ensemble, "number = $2 AND NOT with_conversation", number);
    return (
      row && { row, documents: await readDocuments(this.#database, pathOf(requestDocumentKey(ensemble, row.token))) }
    );
  }
}
