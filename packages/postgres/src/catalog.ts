import { randomUUID } from "node:crypto";
import {
  type AddressRange,
  addCost,
  addUsage,
  type ConversationRow,
  conversationDocumentKey,
  type EnsembleRow,
  free,
  type HistoryRow,
  noUsage,
  type RequestRow,
} from "@troupe/core";
import { numberOf, spendingSchema } from "@troupe/core/engine-parts";
import type { RecordRow, ReplicaReport, SharedCatalog } from "@troupe/core/replica";
import { z } from "zod";
import type { Database } from "./database.ts";
import { idOf } from "./ids.ts";
import type { Spent } from "./row-changes.ts";

const text = z.string();
const column = <Value>(value: z.ZodType<Value>) => z.object({ value }).transform((row) => row.value);
export const count = column(z.number());

const requestColumns = `
  token, number, address AS conversation, idempotency_key AS "idempotencyKey", prompt_digest AS "promptDigest", collected,
  settled_at AS "settledAt", outcome, with_conversation AS "withConversation", wake_at AS "wakeAt"`;

export const storedRequest = z.object({
  token: text,
  number: z.number(),
  conversation: text,
  idempotencyKey: text.nullable(),
  promptDigest: text.nullable(),
  collected: z.boolean(),
  settledAt: z.number().nullable(),
  outcome: text.nullable(),
  withConversation: z.boolean().nullable(),
  wakeAt: z.number().nullable(),
});

/** The tables have only an ensemble's id, so the caller gives its name. */
export function requestOf<Stored extends z.infer<typeof storedRequest>>(ensemble: string, stored: Stored) {
  const { withConversation, wakeAt, ...row } = stored;
  return { ensemble, ...(withConversation !== null && { suspension: { withConversation, wakeAt } }), ...row };
}

export const storedConversation = z.object({ address: text, usedAt: z.number(), busy: z.boolean() });

export function conversationOf(ensemble: string, stored: z.infer<typeof storedConversation>): ConversationRow {
  const { address, usedAt, busy } = stored;
  return { ensemble, id: address, key: conversationDocumentKey({ ensemble, address, ephemeral: false }), usedAt, busy };
}

const ensembleRow = z.object({ name: text, origin: z.enum(["config", "start", "stopped"]), spec: text.nullable() });
const historyRow = z.object({ cursor: z.number(), conversation: text, token: text, entry: text, outcome: text });
const historyColumns = "cursor, address AS conversation, token, entry, outcome";

/** For a statement whose first values come from `scopeOf`. */
export const inScope = "ensemble = $1 AND address >= $2 AND ($3::text IS NULL OR address < $3)";
export const scopeOf = (ensemble: string, { from, to }: AddressRange) => [idOf(ensemble), from, to ?? null];
/** Repeats `inScope` in the terms of the index, which has only the start of each address. */
const inIndexedScope = `${inScope} AND left(address, 500) >= left($2, 500) AND ($3 IS NULL OR left(address, 500) <= left($3, 500))`;

export const nothingSpent: Spent = { usage: noUsage, cost: free };
export const addSpent = (a: Spent, b: Spent): Spent => ({
  usage: addUsage(a.usage, b.usage),
  cost: addCost(a.cost, b.cost),
});

/** Damaged totals count as an unknown cost. */
export function spentIn(totals: string): Spent {
  try {
    return spendingSchema.parse(JSON.parse(totals));
  } catch {
    return { usage: noUsage, cost: null };
  }
}

/** The queries that need no lease. They also work in a process that is no replica. */
export class PostgresCatalog implements SharedCatalog {
  readonly #database: Database;
  readonly #schema: string;

  constructor(database: Database) {
    this.#database = database;
    this.#schema = database.schema;
  }

  async ensembles(): Promise<EnsembleRow[]> {
    const rows = await this.#database.all(
      ensembleRow,
      `SELECT name, origin, spec FROM ${this.#schema}.ensembles ORDER BY id`,
    );
    return rows.map((row) => ({ ...row, totals: "" }));
  }

  async request(ensemble: string, number: number): Promise<RequestRow | undefined> {
    return Number.isSafeInteger(number) ? (await this.requests(ensemble, "number = $2", number))[0] : undefined;
  }

  /** The requests of an ensemble that meet a condition, whose values begin at `$2`. */
  async requests(ensemble: string, condition: string, ...values: unknown[]): Promise<RequestRow[]> {
    const sql = `SELECT ${requestColumns} FROM ${this.#schema}.requests WHERE ensemble = $1 AND ${condition}`;
    const rows = await this.#database.all(storedRequest, sql, idOf(ensemble), ...values);
    return rows.map((row) => requestOf(ensemble, row));
  }

  async openRequest(token: string): Promise<RequestRow | undefined> {
    const number = numberOf(token);
    if (!Number.isSafeInteger(number)) return undefined;
    const sql = `
      SELECT name, ${requestColumns} FROM ${this.#schema}.ensembles JOIN ${this.#schema}.requests ON ensemble = id
      WHERE number = $1 AND outcome IS NULL`;
    const rows = await this.#database.all(storedRequest.extend({ name: text }), sql, number);
    const row = rows.find((one) => one.token === token);
    return row && requestOf(row.name, row);
  }

  uncollected(ensemble: string, range: AddressRange, { settledOnly = false } = {}) {
    const sql = `
      SELECT token, number FROM ${this.#schema}.requests
      WHERE ${inScope} AND NOT collected ${settledOnly ? "AND lease IS NULL" : ""} ORDER BY number`;
    return this.#database.all(z.object({ token: text, number: z.number() }), sql, ...scopeOf(ensemble, range));
  }

  async lastOpen(ensemble: string, numbers: number[]): Promise<number | undefined> {
    const sql = `
      SELECT number AS value FROM ${this.#schema}.requests
      WHERE ensemble = $1 AND number = ANY ($2) AND outcome IS NULL ORDER BY number DESC LIMIT 1`;
    return (await this.#database.all(count, sql, idOf(ensemble), numbers))[0];
  }

  /**
   * The rows are read before they are marked, because pruning may delete them as soon as they are collected. They get the id
   * of this call, so that a repeat after a lost acknowledgement collects the same ones.
   */
  async collect(ensemble: string, numbers: number[]): Promise<RequestRow[]> {
    const rows = await this.requests(
      ensemble,
      "number = ANY ($2) AND lease IS NULL AND NOT collected ORDER BY number",
      numbers,
    );
    if (rows.length === 0) return [];
    const sql = `
      UPDATE ${this.#schema}.requests SET collected = true, collector = $3 WHERE ensemble = $1 AND number = ANY (ARRAY(
        SELECT number FROM ${this.#schema}.requests
        WHERE ensemble = $1 AND number = ANY ($2) AND (NOT collected OR collector = $3) ORDER BY number FOR UPDATE))
      RETURNING number AS value`;
    const found = rows.map(({ number }) => number);
    const ours = new Set(await this.#database.all(count, sql, idOf(ensemble), found, randomUUID()));
    return rows.flatMap((row) => (ours.has(row.number) ? { ...row, collected: true } : []));
  }

  conversationIds(ensemble: string, range: AddressRange, usedSince: number, limit: number): Promise<string[]> {
    const sql = `
      SELECT address AS value FROM ${this.#schema}.conversations
      WHERE ${inIndexedScope} AND used_at >= $4 ORDER BY left(address, 500), address LIMIT $5`;
    return this.#database.all(column(text), sql, ...scopeOf(ensemble, range), Math.floor(usedSince), limit);
  }

  countConversations(ensemble: string, range: AddressRange, usedSince: number): Promise<number> {
    const sql = `SELECT count(*) AS value FROM ${this.#schema}.conversations WHERE ${inIndexedScope} AND used_at >= $4`;
    return this.#database.one(count, sql, ...scopeOf(ensemble, range), Math.floor(usedSince));
  }

  /** Leaves out the conversations that a replica has loaded, since that replica expires them itself. */
  async idleConversations(ensemble: string, usedBefore: number, limit: number): Promise<ConversationRow[]> {
    const sql = `
      SELECT address, used_at AS "usedAt", busy FROM ${this.#schema}.conversations c
      WHERE ensemble = $1 AND used_at < $2 AND NOT busy AND NOT EXISTS (SELECT FROM ${this.#schema}.requests WHERE lease = c.id)
      AND NOT EXISTS (SELECT FROM ${this.#schema}.leases l WHERE l.id = c.id) LIMIT $3`;
    const rows = await this.#database.all(storedConversation, sql, idOf(ensemble), Math.floor(usedBefore), limit);
    return rows.map((row) => conversationOf(ensemble, row));
  }

  history(ensemble: string, conversation: string, after: number, limit: number): Promise<HistoryRow[]> {
    const sql = `
      SELECT ${historyColumns} FROM ${this.#schema}.requests
      WHERE ensemble = $1 AND conversation = $2 AND cursor > $3 ORDER BY cursor LIMIT $4`;
    return this.#database.all(historyRow, sql, idOf(ensemble), idOf(conversation), after, limit);
  }

  settled(ensemble: string, range: AddressRange, before: number, limit: number): Promise<HistoryRow[]> {
    const sql = `
      SELECT ${historyColumns} FROM ${this.#schema}.requests
      WHERE ${inScope} AND number < $4 AND entry IS NOT NULL ORDER BY number DESC LIMIT $5`;
    return this.#database.all(historyRow, sql, ...scopeOf(ensemble, range), before, limit);
  }

  async recent(ensemble: string, range: AddressRange, before: number, limit: number): Promise<RecordRow[]> {
    const sql = `
      SELECT ${requestColumns}, entry FROM ${this.#schema}.requests
      WHERE ${inScope} AND number < $4 AND (entry IS NOT NULL OR outcome IS NULL) ORDER BY number DESC LIMIT $5`;
    const row = storedRequest.extend({ entry: text.nullable() });
    const rows = await this.#database.all(row, sql, ...scopeOf(ensemble, range), before, limit);
    return rows.map((stored) => requestOf(ensemble, stored));
  }

  approvals({ from, to }: AddressRange, ensemble: string | undefined): Promise<string[]> {
    const sql = `
      SELECT approvals AS value FROM ${this.#schema}.requests WHERE approvals IS NOT NULL
      AND ($1::text IS NULL OR ensemble = $1) AND address >= $2 AND ($3::text IS NULL OR address < $3)`;
    return this.#database.all(column(text), sql, ensemble === undefined ? null : idOf(ensemble), from, to ?? null);
  }

  async totals(ensemble: string): Promise<Spent & { open: number }> {
    const sql = `
      SELECT ARRAY(SELECT totals FROM ${this.#schema}.spending WHERE ensemble = $1) AS totals,
        (SELECT count(*) FROM ${this.#schema}.requests WHERE ensemble = $1 AND outcome IS NULL) AS open`;
    const { totals, open } = await this.#database.one(
      z.object({ totals: z.array(text), open: z.number() }),
      sql,
      idOf(ensemble),
    );
    return { ...totals.map(spentIn).reduce(addSpent, nothingSpent), open };
  }

  async reports(): Promise<ReplicaReport> {
    const sql = `SELECT report AS value FROM ${this.#schema}.replicas WHERE NOT expired AND seen_at > now() - interval '20 s'`;
    return (await this.#database.all(column(z.array(z.tuple([text, z.number()]))), sql)).flat();
  }

  async value(key: string): Promise<string | undefined> {
    return (await this.#database.all(column(text), `SELECT value FROM ${this.#schema}.kv WHERE id = $1`, idOf(key)))[0];
  }
}
