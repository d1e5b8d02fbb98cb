import type { Commit, ConversationKey, Counters, EnsembleRow, Lease, RequestRow, Snapshot, Write } from "@troupe/core";
import {
  type Hold,
  leaseHeldElsewhere,
  type SentCommand,
  type SharedStore,
  type StoreListener,
} from "@troupe/core/replica";
import { z } from "zod";
import { PostgresCatalog } from "./catalog.ts";
import { Database, type Location, loadDriver } from "./database.ts";
import { ExchangeLoop } from "./exchange-loop.ts";
import { migrate } from "./format.ts";
import { conversationIdOf, idOf } from "./ids.ts";
import { KeyLookups } from "./key-lookups.ts";
import { HeldLease } from "./leases.ts";
import { PostgresPruning } from "./pruning.ts";
import { PostgresSuspensions } from "./suspensions.ts";
import { tokenPrefixOf } from "./tokens.ts";

const readConnections = 4;
/** A statement that takes longer counts as lost. A read may be a large one. */
const [writeTimeoutMs, readTimeoutMs] = [10_000, 30_000];

/** Creates or upgrades the schema, and joins the processes that share it. */
export async function openStore(location: Location): Promise<PostgresStore> {
  const driver = await loadDriver();
  // Batches have a connection of their own, so that no slow read holds up the heartbeat.
  const writer = new Database(driver, location, 1, writeTimeoutMs);
  const reader = new Database(driver, location, readConnections, readTimeoutMs);
  try {
    await migrate(reader);
    const loop = new ExchangeLoop(writer, reader);
    await loop.open();
    return new PostgresStore(loop, writer, reader);
  } catch (error) {
    await Promise.all([writer.close(), reader.close()]);
    throw error;
  }
}

/** The store in a Postgres schema, as one of the replicas that share it. `format-1.ts` has the tables and the rules for leases. */
export class PostgresStore implements SharedStore {
  readonly isShared = true;
  readonly replaysCalls = false;
  readonly catalog: PostgresCatalog;
  readonly suspended: PostgresSuspensions;
  readonly pruning: PostgresPruning;
  /** The connections for queries. */
  readonly database: Database;
  readonly #loop: ExchangeLoop;
  readonly #writer: Database;
  readonly #keyLookups: KeyLookups;
  /** The ensembles as they were last read or written. */
  #known = new Map<string, Pick<EnsembleRow, "origin" | "spec">>();

  constructor(loop: ExchangeLoop, writer: Database, reader: Database) {
    this.#loop = loop;
    this.#writer = writer;
    this.database = reader;
    this.catalog = new PostgresCatalog(reader);
    this.pruning = new PostgresPruning(reader);
    this.#keyLookups = new KeyLookups(this.catalog);
    this.suspended = new PostgresSuspensions(reader, this.catalog, () => loop.session.slot);
  }

  connect(replica: StoreListener): void {
    this.#loop.replica = replica;
  }

  sync(): Promise<void> {
    return this.#loop.sync();
  }

  async ensembles(): Promise<EnsembleRow[]> {
    const rows = await this.catalog.ensembles();
    this.#known = new Map(rows.map((row) => [row.name, row]));
    return rows;
  }

  async counters(ensemble: string): Promise<Counters> {
    const { session } = this.#loop;
    const sql = `SELECT token_prefix AS prefix FROM ${this.database.schema}.ensembles WHERE id = $1`;
    const [[copied], { usage, cost }] = await Promise.all([
      this.database.all(z.object({ prefix: z.string().nullable() }), sql, idOf(ensemble)),
      this.catalog.totals(ensemble),
    ]);
    return { tokens: session.numbers.tokensOf(copied?.prefix ?? tokenPrefixOf(session.salt, ensemble)), usage, cost };
  }

  /** Only the conversations that no replica has. */
  async due(ensemble: string): Promise<ConversationKey[]> {
    const sql = `SELECT key FROM ${this.database.schema}.leases WHERE ensemble = $1 AND holder IS NULL`;
    const rows = await this.database.all(z.object({ key: z.string() }), sql, idOf(ensemble));
    return rows.map(({ key }) => JSON.parse(key));
  }

  requestByKey(ensemble: string, idempotencyKey: string): Promise<RequestRow | undefined> {
    return this.#keyLookups.find(ensemble, idempotencyKey);
  }

  hold(key: ConversationKey): Hold | undefined {
    const lease = this.#loop.leases.find(conversationIdOf(key));
    return lease && this.#loop.leases.hold(lease);
  }

  async take(key: ConversationKey): Promise<Hold | undefined> {
    if (this.#loop.failure) throw this.#loop.failure;
    const hold = this.hold(key);
    if (hold) return hold;
    this.#loop.wake();
    return this.#loop.leases.want(conversationIdOf(key), key);
  }

  async acquire(key: ConversationKey): Promise<Snapshot> {
    const { leases } = this.#loop;
    const hold = await this.take(key);
    try {
      const lease = hold && leases.find(conversationIdOf(key));
      if (!lease) throw leaseHeldElsewhere();
      return await leases.load(lease);
    } finally {
      hold?.release();
    }
  }

  create(key: ConversationKey): Lease {
    if (this.#loop.failure) throw this.#loop.failure;
    return this.#loop.leases.create(key);
  }

  release(lease: Lease): void {
    if (lease instanceof HeldLease) this.#loop.leases.release(lease);
  }

  send(key: ConversationKey, body: string, onMessage: (message: string) => void): SentCommand {
    if (this.#loop.failure) throw this.#loop.failure;
    this.#loop.wake();
    return this.#loop.outbox.send(key, body, onMessage);
  }

  async whenSettled(ensemble: string, number: number, signal: AbortSignal): Promise<void> {
    if (this.#loop.failure) throw this.#loop.failure;
    this.#loop.polls.noteTraffic();
    this.#loop.polls.pollNow();
    await this.#loop.awaited.wait({ ensemble: idOf(ensemble), number }, signal);
  }

  schedule(commit: () => void): void {
    this.#loop.schedule(commit);
  }

  commit(commits: Commit[]): Promise<Lease[]> {
    const needed = ({ lease, writes }: Commit) => ({ lease, writes: lease ? writes : writes.filter(this.#isNews) });
    return this.#loop.commit(commits.map(needed)).catch((error) => {
      this.#known.clear();
      throw error;
    });
  }

  whyUnhealthy(): string | undefined {
    const { trouble } = this.#loop;
    return trouble && `${trouble.message}. Work waits until it is back.`;
  }

  async close(): Promise<void> {
    await this.#loop.close();
    await Promise.all([this.#writer.close(), this.database.close()]);
  }

  /** A replica that follows another's `start` or `stop` must not write it again, which could undo a later one. */
  readonly #isNews = ({ call, args }: Write): boolean => {
    if (call !== "setProvenance") return true;
    const [name, provenance] = args;
    const known = this.#known.get(name);
    this.#known.set(name, provenance);
    return known?.origin !== provenance.origin || known.spec !== provenance.spec;
  };
}
