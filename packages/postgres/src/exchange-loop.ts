import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { type Commit, type Lease, TroupeError } from "@troupe/core";
import { noContext, type StoreListener } from "@troupe/core/replica";
import { AwaitedRequests } from "./awaited-requests.ts";
import { type Batch, type Expiry, type Receipt, unlessEmpty } from "./batch.ts";
import { type BatchPart, maxBatchChars, splitBySize, withoutLeases } from "./batch-parts.ts";
import type { Database } from "./database.ts";
import { Leases } from "./leases.ts";
import { Notifications } from "./notifications.ts";
import { Outbox } from "./outbox.ts";
import { PollTimer } from "./poll-timer.ts";
import { Poller } from "./poller.ts";
import { ReceivedCommands } from "./received-commands.ts";
import { RowChanges } from "./row-changes.ts";
import { Session } from "./session.ts";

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
  readonly #poller: Poller;
  readonly #notifications: Notifications;
  /** Makes the engine put its changes together and call `commit`. */
  #collectCommit: (() => void) | undefined;
  #commit: (Waiter<Lease[]> & { commits: Commit[] }) | undefined;
  #syncs: Waiter<void>[] = [];
  #running: Promise<void> | undefined;
  #isClosed = false;

  constructor(writer: Database, reader: Database) {
    this.#writer = writer;
    this.#reader = reader;
    this.session = new Session(writer);
    this.leases = new Leases(reader);
    this.outbox = new Outbox(this.session.id);
    this.#received = new ReceivedCommands(this.leases, () => this.wake());
    const { leases, outbox, awaited, polls } = this;
    this.#poller = new Poller({ leases, outbox, awaited, received: this.#received, timer: polls });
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
    if (this.#isClosed) return Promise.reject(this.failure);
    this.polls.pollNow();
    return new Promise((resolve, reject) => this.#syncs.push({ resolve, reject }));
  }

  wake(): void {
    // The loop serves other replicas' commands, which must not inherit the async context of the call that starts it.
    if (!this.#isClosed) this.#running ??= noContext.runInAsyncScope(() => this.#run());
  }

  /** Sends what is left, and gives up the leases. If the database cannot be reached, they expire. */
  async close(): Promise<void> {
    this.replica = undefined;
    this.#setRetries(false);
    // On a busy store, notifications would keep the loop polling.
    this.#notifications.close();
    if (this.outbox.hasWithdrawn && !this.trouble) this.polls.pollNow();
    while (this.#running) await this.#running;
    this.#isClosed = true;
    this.polls.stop();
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
    const isPoll = this.polls.isDue || this.outbox.hasUnsent;
    const syncCount = this.#syncs.length;
    const whole = this.#collect(isPoll);
    const unwritten = new Set(whole.commits);
    const receipt = await this.#sendInParts(whole, unwritten);
    const isStillHeld = await this.#confirmLeases();
    this.#commit?.resolve([...unwritten].flatMap(({ lease }) => lease ?? []));
    this.#commit = undefined;
    if (receipt && isStillHeld) this.#poller.deliver(receipt, whole.rest, this.replica);
    else this.leases.askAgain();
    for (const { resolve } of this.#syncs.splice(0, syncCount)) resolve();
    if (this.trouble) this.#noteTrouble(undefined);
    if (isPoll) this.#restartPolls();
  }

  /** Takes all that is waiting to be sent. This is synchronous, so that the engine takes no step in between. */
  #collect(isPoll: boolean): BatchPart {
    const { leases, outbox, polls, replica } = this;
    if (isPoll) polls.isDue = false;
    if (outbox.hasUnsent) polls.noteTraffic();
    const collectCommit = this.#collectCommit;
    this.#collectCommit = undefined;
    collectCommit?.();
    const replies = this.#received.takeReplies();
    const wanted = unlessEmpty(leases.takeWanted());
    const released = unlessEmpty(leases.takeReleased().map(({ id }) => id));
    const poll = isPoll && replica ? this.#poller.poll(replica) : undefined;
    const rest: Batch = { wanted, released, poll, report: replica?.report(), ...outbox.take(maxBatchChars) };
    return { commits: this.#commit?.commits ?? [], replies, rest };
  }

  /** Removes from `unwritten` the commits that get written. Returns the last part's receipt, or nothing if the leases were lost. */
  async #sendInParts(whole: BatchPart, unwritten: Set<Commit>): Promise<Receipt | undefined> {
    let receipt: Receipt | undefined;
    let hasExpired = false;
    for (const part of splitBySize(whole)) {
      for (let isApplied = false; !isApplied; ) {
        const result = await this.#send(hasExpired ? withoutLeases(part) : part, unwritten);
        isApplied = !result.expired || result.wasApplied;
        if (!result.expired) receipt = result;
        else {
          hasExpired = true;
          await this.#expired(result);
        }
      }
    }
    return hasExpired ? undefined : receipt;
  }

  async #send({ commits, replies, rest }: BatchPart, unwritten: Set<Commit>): Promise<Receipt | Expiry> {
    const held = commits.filter(({ lease }) => !lease?.lost?.aborted);
    const rows = new RowChanges(this.session.addSpending);
    for (const { writes } of held) rows.add(writes);
    const result = await this.session.send({
      ...rest,
      rows: held.length > 0 ? rows : undefined,
      settles: rows.settled.length > 0 || undefined,
      created: unlessEmpty(held.flatMap(({ lease }) => this.leases.noteWrite(lease) ?? [])),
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
    return result;
  }

  /**
   * After a pause, such as a frozen process, another replica may have taken over. The engine must learn that before a commit
   * lets it start a step, which the new owner may already have run. Returns whether the leases are still held.
   */
  async #confirmLeases(): Promise<boolean> {
    for (let tries = 0; !this.session.isFresh && tries < 3; tries++) {
      const result = await this.session.send({});
      if (!result.expired) continue;
      await this.#expired(result);
      return false;
    }
    return true;
  }

  #restartPolls(): void {
    const isWaiting = this.outbox.isWaiting || this.awaited.size > 0;
    this.polls.restart({ isListening: this.#notifications.isListening, hasLeases: this.leases.size > 0, isWaiting });
  }

  async #expired({ hasLostCommits }: Expiry): Promise<void> {
    const cause = hasLostCommits
      ? "The database has lost its latest commits"
      : "The leases have expired, because this replica was silent for too long";
    if (this.leases.size > 0) this.replica?.warn(`${cause}. This replica's conversations go on from the store.`);
    // The lost commits may have held commands, which nobody would answer.
    if (hasLostCommits) this.outbox.failAll(outcomeUnknown(cause));
    this.#loseLeases();
    await this.#rejoin();
  }

  async #rejoin(): Promise<void> {
    const { isNew } = await this.session.join();
    // A conversation that was created meanwhile has a token of the old slot, which may now be another replica's.
    this.#loseLeases();
    if (isNew) this.outbox.failAll(outcomeUnknown("The store no longer has the answer to this call"));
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
    this.#fail(outcomeUnknown(cause.message));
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

function outcomeUnknown(cause: string): TroupeError {
  const advice = "A call that was under way may still take effect, so repeat a request with an idempotencyKey";
  return new TroupeError("store_error", `${cause}. ${advice}`, { retryable: true });
}
