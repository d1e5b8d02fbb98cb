import { setTimeout as delay } from "node:timers/promises";
import { messageOf, TroupeError } from "@troupe/core";
import type { Client, ClientConfig, Pool } from "pg";
import type { z } from "zod";

export interface Location {
  url: string;
  schema: string;
}

/** How long a statement is tried again while the database cannot be reached. */
const reconnectMs = 20_000;
const retryEveryMs = 200;
const connectTimeoutMs = 5000;
const bigintType = 20;

/** Lost connections, shutdowns, deadlocks, lock timeouts, a lack of resources, and a primary that has become a standby. */
const temporaryState = /^(08|57|40|53|55P03|25006)/;

type Driver = typeof import("pg").default;

export async function loadDriver(): Promise<Driver> {
  try {
    return (await import("pg")).default;
  } catch (cause) {
    throw new TroupeError("invalid_config", "A Postgres store needs the package pg. Run: npm install pg", { cause });
  }
}

/**
 * Connections to one schema. Every statement is its own transaction, is unnamed, and names its tables in full, so it works
 * behind a pooler in transaction mode. Statements are repeated after a lost connection, so each must be safe to repeat.
 */
export class Database {
  readonly schemaName: string;
  /** The schema's name, quoted for SQL. */
  readonly schema: string;
  /** For messages. It has no password. */
  readonly name: string;
  /** While this is false, a statement that fails is not tried again. */
  retries = false;
  /** Called when a statement has failed and will be tried again. */
  onRetry: ((error: TroupeError) => void) | undefined;
  readonly #driver: Driver;
  readonly #config: ClientConfig;
  readonly #pool: Pool;
  readonly #timeoutMs: number | undefined;
  readonly #password: string;

  constructor(driver: Driver, { url, schema }: Location, connections: number, timeoutMs?: number) {
    if (!/^[\w-]{1,63}$/.test(schema))
      throw new TroupeError("invalid_config", "A schema's name has up to 63 letters, digits, _ and -.");
    this.#driver = driver;
    this.#timeoutMs = timeoutMs;
    this.#config = {
      connectionString: url,
      fallback_application_name: "troupe",
      connectionTimeoutMillis: connectTimeoutMs,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      types: { getTypeParser: (type: number) => (type === bigintType ? Number : driver.types.getTypeParser(type)) },
    };
    const { host, port, database, password } = this.#parsed();
    this.#password = typeof password === "string" ? password : "";
    this.schemaName = schema;
    this.schema = `"${schema}"`;
    this.name = `The schema ${schema} of the database ${database} at ${host}:${port}`;
    this.#pool = new driver.Pool({ ...this.#config, max: connections, allowExitOnIdle: true });
    // The pool drops a connection that fails, and the next statement opens another.
    this.#pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  }

  async all<Row>(row: z.ZodType<Row>, sql: string, ...values: unknown[]): Promise<Row[]> {
    return (await this.#query(sql, values)).map((found) => row.parse(found));
  }

  async one<Row>(row: z.ZodType<Row>, sql: string, ...values: unknown[]): Promise<Row> {
    return row.parse((await this.#query(sql, values))[0]);
  }

  async script(sql: string, ...values: unknown[]): Promise<void> {
    await this.#query(sql, values);
  }

  /** A connection of the caller's own, which is not yet open. */
  newClient(): Client {
    return new this.#driver.Client(this.#config);
  }

  async close(): Promise<void> {
    this.retries = false;
    if (!this.#pool.ending) await this.#pool.end();
  }

  /** The driver's error is not kept as the cause, because it may hold the connection's settings. */
  explain(thrown: unknown): TroupeError {
    const { code, severity, errors } = Object(thrown);
    const said = messageOf(errors?.[0] ?? thrown);
    const why = this.#password ? said.replaceAll(this.#password, "***") : said;
    const retryable = severity === undefined || temporaryState.test(code);
    return new TroupeError("store_error", `${this.name} cannot be used: ${why}`, { retryable });
  }

  #parsed(): Client {
    try {
      return this.newClient();
    } catch (thrown) {
      const { code, path } = Object(thrown);
      const why = path
        ? `names a file that cannot be read (${code}): ${path}`
        : "is malformed. Percent-encode its password";
      throw new TroupeError("invalid_config", `The store's URL ${why}.`);
    }
  }

  async #query(text: string, values: unknown[]): Promise<unknown[]> {
    // A large batch gets a second more for each megabyte.
    const sizeMs = values.reduce<number>(
      (sum, value) => sum + (typeof value === "string" ? value.length / 1000 : 0),
      0,
    );
    const query = { text, values, query_timeout: this.#timeoutMs && this.#timeoutMs + sizeMs };
    for (let giveUpAt: number | undefined; ; await delay(retryEveryMs)) {
      try {
        return (await this.#pool.query(query)).rows;
      } catch (thrown) {
        const error = this.explain(thrown);
        giveUpAt ??= performance.now() + reconnectMs;
        if (!error.retryable || !this.retries || performance.now() > giveUpAt) throw error;
        this.onRetry?.(error);
      }
    }
  }
}
