import { z } from "zod";
import { count } from "./catalog.ts";
import type { Database } from "./database.ts";

/** Each batch is one short statement, so that no replica's write waits long for it. */
const conversationsAtOnce = 100;

const sweptRow = z.object({ last: z.string().nullable(), pruned: z.number() });

/** Deletes what is old. Any number of processes may do so at once, beside running replicas. */
export class PostgresPruning {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /**
   * Deletes up to `limit` requests that settled before `before`, with their history, and as many key-value entries of that
   * age. Rows that another transaction has locked are left for the next time.
   */
  async pruneBatch(
    before: number,
    limit: number,
    uncollected = false,
  ): Promise<{ requests: number; isBehind: boolean }> {
    const deleted = (table: string, oldestFirst: string, ...values: unknown[]) => {
      const name = `${this.#database.schema}.${table}`;
      const sql = `
        WITH gone AS (DELETE FROM ${name} WHERE ctid = ANY (ARRAY(
          SELECT ctid FROM ${name} WHERE ${oldestFirst} LIMIT $2 FOR UPDATE SKIP LOCKED)) RETURNING 1)
        SELECT count(*) AS value FROM gone`;
      return this.#database.one(count, sql, Math.max(Math.ceil(before), 0), limit, ...values);
    };
    const requests = await deleted(
      "requests",
      "settled_at < $1 AND (collected OR $3) ORDER BY settled_at",
      uncollected,
    );
    const values = await deleted("kv", "used_at < $1 ORDER BY used_at");
    return { requests, isBehind: requests === limit || values === limit };
  }

  /** Deletes the conversations that were last used before `before`, unless they have a lease or any work. Returns how many. */
  async pruneConversations(before: number): Promise<number> {
    const sql = `SELECT * FROM ${this.#database.schema}.prune_conversations($1, $2, $3)`;
    let total = 0;
    for (let after: string | null = ""; after !== null; ) {
      const swept: z.infer<typeof sweptRow> = await this.#database.one(
        sweptRow,
        sql,
        Math.max(Math.ceil(before), 0),
        after,
        conversationsAtOnce,
      );
      total += swept.pruned;
      after = swept.last;
    }
    return total;
  }
}
