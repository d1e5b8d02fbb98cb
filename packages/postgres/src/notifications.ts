import { createHash } from "node:crypto";
import type { Client } from "pg";
import type { Database } from "./database.ts";

const reconnectAfterMs = 500;

/**
 * A connection that listens for news, and holds the advisory lock which shows other replicas that this process is alive.
 * Both belong to a session, which a pooler does not keep, so behind a pooler it does neither. Polls then do all the work.
 */
export class Notifications {
  isListening = false;
  readonly #database: Database;
  readonly #replica: string;
  readonly #onNews: (news: string) => void;
  #client: Client | undefined;
  #retry: NodeJS.Timeout | undefined;
  #isOver = false;

  constructor(database: Database, replica: string, onNews: (news: string) => void) {
    this.#database = database;
    this.#replica = replica;
    this.#onNews = onNews;
  }

  async open(): Promise<void> {
    const client = this.#database.newClient();
    this.#client = client;
    client.on("error", () => this.#lost(client)).on("end", () => this.#lost(client));
    client.on("notification", ({ payload = "" }) => this.#onNews(payload));
    try {
      await client.connect();
      // The driver has these members, and its types do not. This connection must not keep the process alive.
      const { processID, connection } = Object(client);
      connection.stream.unref();
      const { rows } = await this.#withTimeLimit(client.query("SELECT pg_backend_pid() AS pid"));
      // A pooler makes up the process id that it gives its clients.
      if (rows[0]?.pid !== processID) return this.close();
      const channel = `troupe_${createHash("md5").update(this.#database.schemaName).digest("hex")}`;
      // The lock is shared, so that it need not wait for an earlier connection of this process that the server has yet to drop.
      const lock = `SELECT pg_advisory_lock_shared(hashtextextended('${this.#replica}', 0))`;
      await this.#withTimeLimit(client.query(`LISTEN ${channel}; ${lock}`));
      this.isListening = this.#client === client;
      this.#onNews("work");
    } catch {
      this.#lost(client);
    }
  }

  /** Call when another connection has failed, since this one may then be dead too without having been closed. */
  reopen(): void {
    if (this.#client && this.isListening) this.#lost(this.#client);
  }

  close(): void {
    this.#isOver = true;
    clearTimeout(this.#retry);
    if (this.#client) this.#lost(this.#client);
  }

  #lost(client: Client): void {
    if (this.#client !== client) return;
    this.#client = undefined;
    this.isListening = false;
    client.end().catch(() => {});
    if (!this.#isOver) this.#retry = setTimeout(() => this.open(), reconnectAfterMs).unref();
  }

  #withTimeLimit<Result>(query: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(reject, 5000);
      query.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
