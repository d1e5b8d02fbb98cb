import { randomUUID } from "node:crypto";
import { z } from "zod";
import { type Batch, exchangeResult } from "./batch.ts";
import { addSpent, nothingSpent, spentIn } from "./catalog.ts";
import type { Database } from "./database.ts";
import type { Spent } from "./row-changes.ts";
import { RequestNumbers } from "./tokens.ts";

/** No replica loses its leases within 3.5 s of a batch. After this long, they are confirmed before any work relies on them. */
const trustedForMs = 2000;

const joined = z.object({
  value: z.object({
    slot: z.number(),
    isNew: z.boolean(),
    salt: z.string(),
    lastNumber: z.number(),
    now: z.number(),
    spending: z.custom<Record<string, string> | null>(),
  }),
});
const exchanged = z.object({ value: exchangeResult });

/** This process's row in the table `replicas`, and the numbered batches that it sends under that row, one at a time. */
export class Session {
  readonly id = randomUUID();
  readonly numbers = new RequestNumbers();
  slot = 0;
  salt = "";
  readonly #database: Database;
  #batchCount = 0;
  #lastSentAt = 0;
  /** What the requests that settled under this slot have spent, by the id of their ensemble. */
  #spending = new Map<string, Spent>();

  constructor(database: Database) {
    this.#database = database;
  }

  /** Whether the last batch was sent so recently that the leases cannot have been lost since. */
  get isFresh(): boolean {
    return performance.now() - this.#lastSentAt < trustedForMs;
  }

  /** Gives up any leases from before. Returns whether the messages to this process have been deleted meanwhile. */
  async join(): Promise<{ isNew: boolean }> {
    this.#lastSentAt = performance.now();
    const sql = `SELECT ${this.#database.schema}.join_store($1, $2) AS value`;
    const { value } = await this.#database.one(joined, sql, this.id, ++this.#batchCount);
    this.slot = value.slot;
    this.salt = value.salt;
    this.numbers.join(value.slot);
    this.numbers.heard(value);
    this.#spending = new Map(Object.entries(value.spending ?? {}).map(([id, totals]) => [id, spentIn(totals)]));
    return value;
  }

  async send(batch: Batch): Promise<z.infer<typeof exchangeResult>> {
    this.#lastSentAt = performance.now();
    const sql = `SELECT ${this.#database.schema}.exchange($1, $2, $3) AS value`;
    const text = JSON.stringify({ lastNumber: this.numbers.last, ...batch });
    const { value } = await this.#database.one(exchanged, sql, this.id, ++this.#batchCount, text);
    if (!value.expired) this.numbers.heard(value);
    return value;
  }

  readonly addSpending = (ensemble: string, spent: Spent): Spent => {
    const totals = addSpent(this.#spending.get(ensemble) ?? nothingSpent, spent);
    this.#spending.set(ensemble, totals);
    return totals;
  };

  leave(): Promise<void> {
    return this.#database.script(`SELECT ${this.#database.schema}.leave_store($1)`, this.id);
  }
}
