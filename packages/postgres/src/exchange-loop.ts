import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { type Commit, type Lease, TroupeError } from "@troupe/core";
import { noContext, type StoreListener } from "@troupe/core/replica";
import { AwaitedRequests } from "./awaited-requests.ts";
import { type Batch, type News, type Receipt, unlessEmpty } from "./batch.ts";
import type { Database } from "./database.ts";
import { idOf } from "./ids.ts";
import { HeldLease, Leases, leaseRowOf } from "./leases.ts";
import { Notifications } from "./notifications.ts";
import { Outbox } from "./outbox.ts";
import { PollTimer } from "./poll-timer.ts";
import { type PendingReply, ReceivedCommands } from "./received-commands.ts";
import { RowChanges } from "./row-changes.ts";
import { Session } from "./session.ts";

/** More than this is split into several batches, each with whole conversations. A `jsonb` value holds at most 256 MB. */
const maxBatchChars = 16_000_000;

interface Waiter<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/**
 * Sends all that this replica has to say to the database, one batch at a time, and hands out what comes back. A batch holds
 * the engine's commit, the answers to the commands that led to it, the leases to take and to release, and perhaps a poll.
 */
export class ExchangeLoop {
  readonly session: Session;
  readonly leases: Leases;
  readonly outbox: Outbox;
  readonly awaited = new AwaitedRequests();
  readonly polls = new PollTimer(() => this.wake());
  replica: StoreListener | undefined;
  /** Set while the database cannot be reached. */
  trouble: TroupeError | undefined;
  /** Set once the database has been out of reach for so long that calls fail at once, until it is back. */
  failure: TroupeError | undefined;
  readonly #writer: Database;
  readonly #reader: Database;
  readonly #received: ReceivedCommands;
  readonly #notifications: Notifications;
  /** Makes the engine put its changes together and call `commit`. */
  #collectCommit: (() => void) | undefined;
  #commit: (Waiter<Lease[]> & { commits: Commit[] }) | undefined;
  #syncs: Waiter<void>[] = [];
  #running: Promise<void> | undefined;
  #isLoadingDue = false;
  #ensemblesVersion: number | undefined;
  #isClosed = false;

  constructor(writer: Database, reader: Database) {
    this.#writer = writer;
    this.#reader = reader;
    this.session = new Session(writer);
    this.leases = new Leases(reader);
    this.outbox = new Outbox(this.session.id);
    this.#received = new ReceivedCommands(this.leases, () => this.wake());
    this.#notifications = new Notifications(writer, this.session.id, (news) => {
      if (news === "work" || news === this.session.id || (news === "settled" && this.awaited.size > 0))
        this.polls.pollNow();
    });
    writer.onRetry = (error) => this.#noteTrouble(error);
  }

  async open(): Promise<void> {
    await this.session.join();
    await this.#notifications.open();
    this.#setRetries(true);
    this.polls.pollNow();
  }

  schedule(collectCommit: () => void): void {
    this.#collectCommit = collectCommit;
    this.wake();
  }

  commit(commits: Commit[]): Promise<Lease[]> {
    return new Promise((resolve, reject) => {
      this.#commit = { commits, resolve, reject };
    });
  }

  sync(): Promise<void> {
    this.polls.pollNow();
    return new Promise((resolve, reject) => this.#syncs.push({ resolve, reject }));
  }

  wake(): void {
    // The call that happens to start the loop has nothing to do with the commands that the loop brings.
    if (!this.#isClosed) this.#running ??= noContext.runInAsyncScope(() => this.#run());
  }

  /** Sends what is left, and gives up the leases. If the database cannot be reached, they expire. */
  async close(): Promise<void> {
    this.replica = undefined;
    this.#setRetries(false);
    while (this.#running) await this.#running;
    this.#isClosed = true;
    this.polls.stop();
    this.#notifications.close();
    const hasFailed = this.failure !== undefined;
    this.#fail(new TroupeError("stopped", "The troupe was closed.", { retryable: true }));
    if (!hasFailed) await this.session.leave().catch(() => {});
  }

  get #hasWork(): boolean {
    const { leases, outbox, polls } = this;
    return !!this.#collectCommit || leases.hasWanted || outbox.hasUnsent || this.#received.hasReplies || polls.isDue;
  }

  async #run(): Promise<void> {
    // The wait lets the engine finish its steps. So a batch never has an answer without the changes that led to it.
    for (await nextEventLoopTurn(); this.#hasWork; await nextEventLoopTurn()) {
      await this.#exchange().catch((thrown) =>
        this.#giveUp(TroupeError.from(thrown, "store_error", "The store failed")),
      );
    }
    this.#running = undefined;
  }

  async #exchange(): Promise<void> {
    if (this.failure) await this.#rejoin();
    await this.#confirmLeases();
    const collectCommit = this.#collectCommit;
    this.#collectCommit = undefined;
    collectCommit?.();
    const commits = this.#commit?.commits ?? [];
    const unwritten = new Set(commits);
    const replies = this.#received.takeReplies();
    const isPoll = this.polls.isDue || this.outbox.hasUnsent;
    const syncs = this.#syncs.length;
    const rest = this.#takeRest(isPoll);
    let receipt: Receipt | undefined;
    for (const [part, isLast] of splitBySize(commits)) {
      const isOfPart = ({ lease }: PendingReply) => part.some((commit) => commit.lease === lease);
      receipt = await this.#send(part, isLast ? replies : takeFrom(replies, isOfPart), isLast ? rest : {}, unwritten);
    }
    const isStillHeld = await this.#confirmLeases();
    this.#commit?.resolve([...unwritten].flatMap(({ lease }) => lease ?? []));
    this.#commit = undefined;
    if (receipt && isStillHeld) this.#handOut(receipt, rest);
    else this.leases.askAgain();
    for (const { resolve } of this.#syncs.splice(0, syncs)) resolve();
    if (this.trouble) this.#noteTrouble(undefined);
    if (isPoll) this.#restartPolls();
  }

  /** The part of a batch that is neither the commit nor a reply. */
  #takeRest(isPoll: boolean): Batch {
    const { leases, replica } = this;
    if (isPoll) this.polls.isDue = false;
    if (this.outbox.hasUnsent) this.polls.noteTraffic();
    const wanted = unlessEmpty(leases.takeWanted());
    const released = unlessEmpty(leases.takeReleased().map(({ id }) => id));
    const batch: Batch = { wanted, released, report: replica?.report(), ...this.outbox.take(maxBatchChars) };
    if (!isPoll || !replica) return batch;
    const names = replica.wanted();
    const withRoom = this.#isLoadingDue ? [] : names.filter((name) => replica.hasRoom(name));
    const [received, awaited, now] = [this.#received.ids(), this.awaited.list(), Math.floor(replica.now())];
    return { ...batch, poll: { wanted: names.map(idOf), withRoom: withRoom.map(idOf), received, awaited, now } };
  }

  /** Sends one batch, and removes from `unwritten` the commits that it has written. Nothing if this replica had expired. */
  async #send(
    commits: Commit[],
    replies: PendingReply[],
    rest: Batch,
    unwritten: Set<Commit>,
  ): Promise<Receipt | undefined> {
    const held = commits.filter(({ lease }) => !lease?.lost?.aborted);
    const rows = new RowChanges(this.session.addSpending);
    for (const { writes } of held) rows.add(writes);
    const result = await this.session.send({
      ...rest,
      rows: held.length > 0 ? rows : undefined,
      settles: rows.settled.length > 0 || undefined,
      created: unlessEmpty(held.flatMap(({ lease }) => this.#useLease(lease))),
      replies: unlessEmpty(
        replies.flatMap(({ lease, command, kind, compose }) =>
          lease.lost.aborted ? [] : { command, kind, body: compose() },
        ),
      ),
    });
    if (!result.expired || result.wasApplied) {
      for (const commit of held) unwritten.delete(commit);
      this.awaited.settled(rows.settled);
    }
    if (!result.expired) return result;
    await this.#expired();
    // What needs no lease is sent again, such as commands and entries of the key-value store.
    const { commands, withdrawn, read } = rest;
    if (!result.wasApplied) await this.#send(held, [], { commands, withdrawn, read }, unwritten);
    return undefined;
  }

  /** Notes a write under the lease, and returns its row if the database does not have that yet. */
  #useLease(lease: Lease | undefined) {
    if (!(lease instanceof HeldLease)) return [];
    lease.usedAt = performance.now();
    if (lease.hasRow) return [];
    lease.hasRow = true;
    return leaseRowOf(lease.id, lease.key);
  }

  /**
   * After a pause, such as a frozen process, another replica may have taken over. The engine must learn that before a commit
   * lets it start a step, which the new owner may already have run. Returns whether the leases are still held.
   */
  async #confirmLeases(): Promise<boolean> {
    for (let tries = 0; !this.session.isFresh && tries < 3; tries++) {
      if (!(await this.session.send({})).expired) continue;
      await this.#expired();
      return false;
    }
    return true;
  }

  #handOut({ taken, news }: Receipt, sent: Batch): void {
    const loaded = this.leases.received(taken, this.replica);
    if (!news) return;
    this.#deliver(news);
    if (!sent.poll?.withRoom.length || taken.length === 0) return;
    // More work may be waiting. It is asked for once this much is in memory, where the replica's limits can count it.
    this.#isLoadingDue = true;
    void loaded.then((count) => {
      this.#isLoadingDue = false;
      if (count > 1) this.polls.pollNow();
    });
  }

  #deliver({ commands, withdrawn, messages, settled, toWake, ensemblesVersion }: News): void {
    const { replica, leases, polls } = this;
    this.outbox.deliver(messages);
    this.awaited.settled(settled);
    if (!replica) return;
    for (const id of withdrawn) this.#received.withdrawn(id);
    for (const { id, lease: leaseId, body } of commands) {
      const lease = leases.find(leaseId);
      if (lease) replica.onCommand(this.#received.add(id, lease, body));
    }
    if (commands.length + messages.length > 0) polls.noteTraffic();
    // A poll returns only so much, and no notification comes for the rest.
    if (mayHaveMore(commands) || mayHaveMore(messages)) polls.pollNow();
    if (toWake.length > 0)
      for (const name of replica.wanted()) if (toWake.includes(idOf(name))) replica.onWakeTime(name);
    if (ensemblesVersion !== this.#ensemblesVersion) replica.onEnsemblesChanged();
    this.#ensemblesVersion = ensemblesVersion;
    leases.offerQuiet(replica);
  }

  #restartPolls(): void {
    const isWaiting = this.outbox.isWaiting || this.awaited.size > 0;
    this.polls.restart({ isListening: this.#notifications.isListening, hasLeases: this.leases.size > 0, isWaiting });
  }

  async #expired(): Promise<void> {
    if (this.leases.size > 0)
      this.replica?.warn(
        "This replica was silent for too long, and has lost its conversations. They go on from the store.",
      );
    this.#loseLeases();
    await this.#rejoin();
  }

  async #rejoin(): Promise<void> {
    const { isNew } = await this.session.join();
    // A conversation that was created meanwhile has a token of the old slot, which may now be another replica's.
    this.#loseLeases();
    if (isNew) this.outbox.failAll(new TroupeError("store_error", "The store no longer has the answer to this call."));
    this.failure = undefined;
    this.#setRetries(this.replica !== undefined);
    this.polls.isDue = true;
  }

  #loseLeases(): void {
    this.replica?.onLeasesLost();
    this.#received.dropAll();
    this.leases.loseAll();
  }

  #noteTrouble(error: TroupeError | undefined): void {
    this.trouble = error;
    this.replica?.onHealthChanged();
    if (error) this.#notifications.reopen();
  }

  /** Whether the last batch was written is unknown, so the leases count as lost. The next poll tries to join again. */
  #giveUp(cause: TroupeError): void {
    this.#noteTrouble(cause);
    const advice = "A call that was under way may still take effect, so repeat a request with an idempotencyKey";
    this.#fail(new TroupeError("store_error", `${cause.message}. ${advice}`, { retryable: true }));
    this.#setRetries(false);
    this.polls.isDue = false;
    this.polls.restart({ isListening: true, hasLeases: false, isWaiting: false });
  }

  #fail(error: TroupeError): void {
    this.failure = error;
    this.#loseLeases();
    if (!this.#commit) this.#collectCommit?.();
    this.#collectCommit = undefined;
    for (const waiter of [this.#commit, ...this.#syncs.splice(0)]) waiter?.reject(error);
    this.#commit = undefined;
    this.leases.failWanted(error);
    this.outbox.failAll(error);
    this.awaited.failAll(error);
  }

  #setRetries(retries: boolean): void {
    this.#writer.retries = retries;
    this.#reader.retries = retries;
  }
}

const mayHaveMore = (rows: { body: string }[]) =>
  rows.length >= 200 || rows.reduce((sum, { body }) => sum + body.length, 0) > 4_000_000;

/** Removes the matching items from `items`, and returns them. */
function takeFrom<Item>(items: Item[], matches: (item: Item) => boolean): Item[] {
  const taken: Item[] = [];
  for (const item of items.splice(0)) (matches(item) ? taken : items).push(item);
  return taken;
}

/** There is always a last part, even without any commit. */
function* splitBySize(commits: Commit[]): Generator<[part: Commit[], isLast: boolean]> {
  let [part, chars]: [Commit[], number] = [[], 0];
  for (const commit of commits) {
    if (chars > maxBatchChars) {
      yield [part, false];
      [part, chars] = [[], 0];
    }
    part.push(commit);
    for (const { args } of commit.writes) for (const arg of args) chars += typeof arg === "string" ? arg.length : 100;
  }
  yield [part, true];
}
