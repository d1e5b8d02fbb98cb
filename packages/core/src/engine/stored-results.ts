import type { HistoryEntry, Page } from "../contracts/status.ts";
import type { Finished } from "../contracts/troupe.ts";
import { stepsOf } from "../conversation/flow/timeline.ts";
import type { Request } from "../conversation/request.ts";
import { sizeOfOutcome } from "../conversation/sizes.ts";
import type { ChangeSet, Persistable } from "../persistence/change-set.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { EnsemblePersister } from "../persistence/ensemble-persister.ts";
import { RequestPersister } from "../persistence/request-persister.ts";
import { ChunkedRead } from "../store/chunked-read.ts";
import { jsonText } from "../store/json-edits.ts";
import type { RequestRow, Suspension, Write } from "../store/rows.ts";
import { saveTurn } from "../store/saved.ts";
import { entryIn, historyPage, outcomeIn, readHistoryRows } from "../store/stored-history.ts";
import { numberOf } from "../store/tokens.ts";
import { type AddressRange, isIn } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import type { Outcome } from "../values/reply.ts";
import type { Loader } from "./loader.ts";
import type { Settled } from "./records.ts";
import { type Amount, type Idempotency, idempotencyOf, type Result, type Results } from "./results.ts";

/** A request's row, which is in memory while the request is open or the store is behind. */
interface LiveRow extends Result, Persistable {
  number: number;
  changes: ChangeSet;
  /** Absent once the store has the outcome, when only `collected` can still change. */
  request?: Request;
  /** Whether the store has the row at all. If its first commit fails, the request is refused. */
  isWritten: boolean;
  /** Whether the commit in flight holds the outcome. */
  isOutcomeSent?: boolean;
  /** Whether the row's latest write marks the request as suspended. */
  isSentAsSuspended?: boolean;
}

/** Outcomes and history in the store, so that memory holds only what is open, and no result expires. */
export class StoredResults implements Results {
  readonly expired = 0;
  readonly #name: string;
  readonly #persister: EnsemblePersister;
  readonly #loader: Loader;
  readonly #live = new Map<string, LiveRow>();
  /** How many calls with each idempotency key have yet to take their step. */
  readonly #waitingKeys = new Map<string, number>();
  readonly #liveByKey = new Map<string, LiveRow>();

  constructor(persister: EnsemblePersister, loader: Loader) {
    this.#name = persister.host.name;
    this.#persister = persister;
    this.#loader = loader;
  }

  async get(token: string): Promise<Result | undefined> {
    const { unitOfWork } = this.#persister;
    const live = this.#live.get(token);
    // A copy, because an outcome that arrives later has not been committed.
    if (live && !live.outcome) return { ...live };
    // If the lease is lost before the outcome is committed, the request runs again and may end differently.
    if (live) await unitOfWork.beforeAnswering();
    if (live && !live.changes.lost) return live;
    const row = await unitOfWork.query((catalog) => catalog.request(this.#name, numberOf(String(token))));
    return row?.token === token ? resultIn(row) : undefined;
  }

  withKey({ key }: Idempotency): Result | undefined {
    return this.#liveByKey.get(key);
  }

  /**
   * Runs `call` with a function that finds the earlier request with this key. Calls take their steps one at a time, and
   * on a shared store each would wait a round trip for its lookup. So there the lookup begins at once, unless a call
   * that is still waiting has the same key, and may yet become that earlier request.
   */
  async withKeyLookup<Value>(
    idempotency: Idempotency,
    call: (findEarlier: () => Promise<Result | undefined>) => Value | Promise<Value>,
  ): Promise<Value> {
    const { key } = idempotency;
    const find = async () => this.withKey(idempotency) ?? this.#storedWithKey(key);
    const waiting = this.#waitingKeys.get(key) ?? 0;
    const begun = waiting === 0 && this.#persister.unitOfWork.store.isShared ? find() : undefined;
    // A call that is refused before its turn never reads the result.
    begun?.catch(() => {});
    this.#waitingKeys.set(key, waiting + 1);
    try {
      return await call(() => begun ?? find());
    } finally {
      const left = (this.#waitingKeys.get(key) ?? 0) - 1;
      if (left > 0) this.#waitingKeys.set(key, left);
      else this.#waitingKeys.delete(key);
    }
  }

  async #storedWithKey(key: string): Promise<Result | undefined> {
    const row = await this.#persister.unitOfWork.read((store) => store.requestByKey(this.#name, key));
    return row && resultIn(row);
  }

  track(request: Request, isRecovered: boolean): void {
    const changes = ConversationPersister.of(request.conversation)?.tree;
    if (!changes || !request.persister || request.kind === "nested") return;
    const { token, kind, view, options, conversation } = request;
    const idempotency = idempotencyOf(view.prompt, options);
    const result = { token, conversation: conversation.address, idempotency, collected: kind !== "tell" };
    const row = this.#keepLive({ changes, request, isWritten: isRecovered, ...result });
    if (!isRecovered) changes.markDirty(row);
  }

  finish(token: string, outcome: Outcome): void {
    const row = this.#live.get(token);
    if (!row) return;
    // Such a request ends only in this process. In the store it is still open.
    if (this.#persister.frozen || row.changes.lost) this.#drop(row);
    else row.changes.markDirty(Object.assign(row, { outcome }));
  }

  markSeen(): void {}

  /** Whether the request is open here, or its outcome has yet to be committed. */
  isInMemory(token: string): boolean {
    return this.#live.has(token);
  }

  saveAsSuspended(token: string, suspension: Suspension, writes: Write[]): void {
    const row = this.#live.get(token);
    if (!row) return;
    row.isSentAsSuspended = true;
    writes.push({ call: "putRequest", args: [{ ...this.#stored(row), suspension }] });
  }

  /** False if a later write of the same commit has removed the mark that `saveAsSuspended` made. */
  isSentAsSuspended(token: string): boolean {
    return this.#live.get(token)?.isSentAsSuspended === true;
  }

  /** Writes the row of an open request with the next commit, which ends its suspension in the store. */
  saveAgain(token: string): void {
    const row = this.#live.get(token);
    row?.changes.markDirty(row);
  }

  /** Call when a request has been suspended. */
  forget(token: string): void {
    const row = this.#live.get(token);
    if (!row) return;
    row.changes.unmark(row);
    this.#drop(row);
  }

  async uncollected(range: AddressRange, settledOnly = false): Promise<{ token: string }[]> {
    const live = new Map(this.#live);
    const stored = await this.#persister.unitOfWork.query((catalog) =>
      catalog.uncollected(this.#name, range, { settledOnly }),
    );
    const told = [...live.values()].filter((row) => !row.collected && isIn(range, row.conversation));
    return [...stored.filter(({ token }) => !live.has(token)), ...told].sort((a, b) => a.number - b.number);
  }

  collectable(range: AddressRange): Promise<{ token: string }[]> {
    return this.uncollected(range, true);
  }

  /** It goes through the ensemble's call queue, so that two collectors never read a result as uncollected at once. */
  collect(told: { token: string }[], amount: Amount = "all"): Finished[] | Promise<Finished[]> {
    let results: (Result | undefined)[] = [];
    // All are read before any is marked, so that a read that fails loses none.
    const read = async () => {
      results = await this.#getWithin(this.#maxAnswerBytes * (amount === "all" ? 4 : 1), told);
      if (amount === "some" || results.length === told.length) return;
      const message = `The results of these ${told.length} tells do not fit limits.maxMemoryBytes together. They are kept: call inbox until it gives no more.`;
      throw new TroupeError("overloaded", message, { retryable: false });
    };
    const mark = (result: Result | undefined): Finished | [] => {
      if (!result?.outcome || result.collected) return [];
      const { token, conversation, outcome } = result;
      const changes = this.#persister.unitOfWork.unleased;
      const row =
        this.#live.get(token) ??
        this.#keepLive({ token, conversation, outcome, collected: true, changes, isWritten: true });
      row.changes.markDirty(Object.assign(row, { collected: true }));
      return { token, ...outcome };
    };
    return told.length === 0 ? [] : this.#loader.run(undefined, () => results.flatMap(mark), read);
  }

  takeMissed(): number {
    return 0;
  }

  history(conversation: string, limit: number, after: number): Promise<Page<HistoryEntry>> {
    return this.#persister.unitOfWork.query((catalog) =>
      historyPage(catalog, this.#name, conversation, limit, after, this.#maxAnswerBytes),
    );
  }

  /** `isCut` says that there may be more, though fewer than `limit` were read, because these are large. */
  async settled(range: AddressRange, before: number, limit: number): Promise<{ settled: Settled[]; isCut: boolean }> {
    const { rows, isCut } = await this.#persister.unitOfWork.query((catalog) =>
      readHistoryRows(limit, this.#maxAnswerBytes, (last, count) =>
        catalog.settled(this.#name, range, last ? numberOf(last.token) : before, count),
      ),
    );
    return { settled: rows.map((row) => ({ address: row.conversation, entry: entryIn(row) })), isCut };
  }

  get #maxAnswerBytes(): number {
    return this.#persister.host.services.memory.maxAnswerBytes;
  }

  /** Reads the results of the first tells, and stops soon after `maxBytes`. */
  async #getWithin(maxBytes: number, told: { token: string }[]): Promise<(Result | undefined)[]> {
    const results: (Result | undefined)[] = [];
    const read = new ChunkedRead(maxBytes);
    while (results.length < told.length && !read.isFull) {
      const chunk = told.slice(results.length, results.length + read.chunkSize);
      for (const result of await Promise.all(chunk.map(({ token }) => this.get(token)))) {
        // A reply that was read from the store has separate copies of its text and of its last turn's.
        read.count(result?.outcome ? 2 * sizeOfOutcome(result.outcome) : 0);
        results.push(result);
      }
    }
    return results;
  }

  #keepLive(given: Result & Pick<LiveRow, "changes" | "request" | "isWritten">): LiveRow {
    const row: LiveRow = {
      number: numberOf(given.token),
      save: (writes) => this.#save(row, writes),
      saved: () => {
        row.isWritten = true;
        if (row.isOutcomeSent) row.request = undefined;
        if (row.changes.lost || (row.isOutcomeSent && !row.changes.isDirty(row))) this.#drop(row);
      },
      saveFailed: (error) => {
        if (row.changes.lost) this.#drop(row);
        this.#refuseIfNew(row, error);
      },
      // The spread comes last, because V8 is several times slower at adding keys after one.
      ...given,
    };
    this.#live.set(row.token, row);
    if (row.idempotency) this.#liveByKey.set(row.idempotency.key, row);
    return row;
  }

  #drop(row: LiveRow): void {
    // After a lost lease, the request may have been recovered under a new row.
    if (this.#live.get(row.token) !== row) return;
    this.#live.delete(row.token);
    if (row.idempotency) this.#liveByKey.delete(row.idempotency.key);
  }

  #refuseIfNew(row: LiveRow, error: TroupeError): void {
    const { request, changes } = row;
    if (row.isWritten || !request || request.kind === "own") return;
    this.#drop(row);
    changes.unmark(row);
    row.refusal = error;
    request.refusal = error;
    request.cancel(error);
    if (!this.#persister.frozen) return;
    // A frozen ensemble's requests no longer erase their own documents.
    const ephemeral = request.options.ephemeral ? ConversationPersister.of(request.conversation) : undefined;
    for (const owner of [RequestPersister.of(request), ephemeral]) if (owner) changes.erase(owner.key);
  }

  #stored({ token, number, conversation, idempotency, collected, outcome }: LiveRow): RequestRow {
    return {
      ensemble: this.#name,
      token,
      number,
      conversation,
      idempotencyKey: idempotency?.key ?? null,
      promptDigest: idempotency?.digest ?? null,
      collected,
      settledAt: outcome ? this.#persister.host.services.clock.now() : null,
      outcome: outcome ? jsonText(outcome) : null,
    };
  }

  #save(row: LiveRow, writes: Write[]): void {
    const ensemble = this.#name;
    const { number, conversation, outcome, request } = row;
    row.isOutcomeSent = outcome !== undefined;
    row.isSentAsSuspended &&= false;
    if (!request) {
      writes.push({ call: "markCollected", args: [ensemble, number] });
      return;
    }
    writes.push({ call: "putRequest", args: [this.#stored(row)] });
    // A conversation that was reset has no history to add to.
    if (!outcome || ConversationPersister.of(request.conversation)?.isForgotten) return;
    const { prompt } = request.view;
    const turns = request.ledger.records().map((turn) => saveTurn(turn, prompt));
    const entry = jsonText({ prompt, acceptedAt: request.acceptedAt, turns, steps: stepsOf(request) });
    writes.push({ call: "addHistory", args: [ensemble, conversation, number, entry] });
  }
}

function resultIn(row: RequestRow): Result {
  const { token, conversation, collected, idempotencyKey: key, promptDigest: digest } = row;
  const idempotency = key !== null && digest !== null ? { key, digest } : undefined;
  const outcome = row.outcome === null ? undefined : outcomeIn(token, row.outcome);
  return { token, conversation, collected, idempotency, outcome };
}
