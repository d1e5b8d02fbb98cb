import { type AddressRange, isIn } from "../address.ts";
import type { Settled } from "../engine/records.ts";
import type { Request } from "../engine/request.ts";
import { type Idempotency, idempotencyOf, type Result, type Results } from "../engine/results.ts";
import { numberOf } from "../engine/tokens.ts";
import type { TroupeError } from "../error.ts";
import type { Outcome } from "../reply.ts";
import type { HistoryEntry, Page } from "../status.ts";
import type { Finished } from "../troupe.ts";
import type { EnsembleKeeper } from "./ensemble-keeper.ts";
import type { Saveable } from "./journal.ts";
import { snapshot } from "./json-edits.ts";
import { saveTurn } from "./saved-progress.ts";
import type { RequestRow, StoreReader, StoreWriter } from "./store.ts";
import { entryIn, historyPage, outcomeIn } from "./stored-history.ts";

/** A request's row, for as long as the request is open or the store is behind. */
interface LiveRow extends Result, Saveable {
  number: number;
  request?: Request;
  /** Whether the store has it at all. If its first commit fails, the request is refused. */
  isWritten: boolean;
}

/** Outcomes and history in the store, so that memory holds only what is open, and none expires. */
export class StoredResults implements Results {
  readonly expired = 0;
  readonly #keeper: EnsembleKeeper;
  readonly #live = new Map<string, LiveRow>();
  readonly #liveByKey = new Map<string, LiveRow>();

  constructor(keeper: EnsembleKeeper) {
    this.#keeper = keeper;
  }

  get(token: string): Result | undefined {
    const result =
      this.#live.get(token) ?? this.#stored((store) => store.request(this.#keeper.name, numberOf(String(token))));
    return result?.token === token ? result : undefined;
  }

  withKey({ key }: Idempotency): Result | undefined {
    return this.#liveByKey.get(key) ?? this.#stored((store) => store.requestByKey(this.#keeper.name, key));
  }

  track(request: Request, isRecovered: boolean): void {
    if (!request.keeper || request.kind === "nested") return;
    const { token, kind, view, options, conversation } = request;
    const result = {
      token,
      conversation: conversation.address,
      idempotency: idempotencyOf(view.prompt, options),
      collected: kind !== "tell",
    };
    const row = this.#keepLive({ ...result, request, isWritten: isRecovered });
    if (!isRecovered) this.#mark(row);
  }

  finish(token: string, outcome: Outcome): void {
    const row = this.#live.get(token);
    if (!row) return;
    // A frozen ensemble's requests end only in this process: in the store they are still open.
    if (this.#keeper.frozen) this.#drop(row);
    else this.#mark(Object.assign(row, { outcome }));
  }

  markSeen(): void {}

  uncollected(range: AddressRange): { token: string }[] {
    const stored = this.#keeper.journal.read((store) => store.uncollected(this.#keeper.name, range));
    const live = [...this.#live.values()].filter((row) => !row.collected && isIn(range, row.conversation));
    return [...stored.filter(({ token }) => !this.#live.has(token)), ...live].sort((a, b) => a.number - b.number);
  }

  collectable(range: AddressRange): { token: string }[] {
    return this.uncollected(range);
  }

  collect(told: { token: string }[]): Finished[] {
    // All are read before any is marked, so that a read that fails loses none.
    const results = told.flatMap(({ token }) => this.get(token) ?? []);
    return results.flatMap((result) => {
      if (!result.outcome || result.collected) return [];
      const row = this.#live.get(result.token) ?? this.#keepLive({ ...result, isWritten: true });
      this.#mark(Object.assign(row, { collected: true }));
      return { token: row.token, ...result.outcome };
    });
  }

  takeMissed(): number {
    return 0;
  }

  history(conversation: string, limit: number, after: number): Page<HistoryEntry> {
    return this.#keeper.journal.read((store) => historyPage(store, this.#keeper.name, conversation, limit, after));
  }

  settled(range: AddressRange, before: number, limit: number): Settled[] {
    return this.#keeper.journal.read((store) =>
      store
        .settled(this.#keeper.name, range, before, limit)
        .map((row) => ({ address: row.conversation, entry: entryIn(row) })),
    );
  }

  #stored(find: (store: StoreReader) => RequestRow | undefined): Result | undefined {
    return this.#keeper.journal.read((store) => {
      const row = find(store);
      if (!row) return undefined;
      const { token, conversation, collected, idempotencyKey: key, promptDigest: digest, outcome } = row;
      const idempotency = key !== null && digest !== null ? { key, digest } : undefined;
      return {
        token,
        conversation,
        collected,
        idempotency,
        outcome: outcome === null ? undefined : outcomeIn(token, outcome),
      };
    });
  }

  #keepLive(given: Result & Pick<LiveRow, "request" | "isWritten">): LiveRow {
    const row: LiveRow = {
      ...given,
      number: numberOf(given.token),
      save: (writer) => this.#save(row, writer),
      saved: () => {
        row.isWritten = true;
        if (row.outcome) this.#drop(row);
      },
      saveFailed: (error) => this.#refuseIfNew(row, error),
    };
    this.#live.set(row.token, row);
    if (row.idempotency) this.#liveByKey.set(row.idempotency.key, row);
    return row;
  }

  #mark(row: LiveRow): void {
    this.#keeper.journal.mark(row);
    this.#keeper.mark();
  }

  #drop(row: LiveRow): void {
    this.#live.delete(row.token);
    if (row.idempotency) this.#liveByKey.delete(row.idempotency.key);
  }

  #refuseIfNew(row: LiveRow, error: TroupeError): void {
    const { request } = row;
    if (row.isWritten || !request || request.kind === "own") return;
    this.#drop(row);
    this.#keeper.journal.unmark(row);
    request.refusal = error;
    request.cancel(error);
  }

  #save({ token, number, conversation, idempotency, collected, outcome, request }: LiveRow, writer: StoreWriter): void {
    const ensemble = this.#keeper.name;
    if (!request) {
      writer.markCollected(ensemble, number);
      return;
    }
    writer.putRequest({
      ensemble,
      token,
      number,
      conversation,
      idempotencyKey: idempotency?.key ?? null,
      promptDigest: idempotency?.digest ?? null,
      collected,
      settledAt: outcome ? request.conversation.clock.now() : null,
      outcome: outcome ? JSON.stringify(snapshot(outcome)) : null,
    });
    // A conversation that was reset has no history to add to.
    if (!outcome || request.conversation.keeper?.isForgotten) return;
    const { prompt } = request.view;
    const entry = {
      prompt,
      acceptedAt: request.acceptedAt,
      turns: request.ledger.records().map((turn) => saveTurn(turn, prompt)),
    };
    writer.addHistory(ensemble, conversation, number, JSON.stringify(snapshot(entry)));
  }
}
