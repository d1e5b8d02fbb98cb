import type { HistoryEntry } from "../contracts/status.ts";
import type { Request } from "../conversation/request.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { eventsOnRecord, eventsSoFar } from "../engine/past-events.ts";
import { unknownToken } from "../local/collecting.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { abortable } from "../platform/clock.ts";
import { conversationKeyOf } from "../store/keys.ts";
import type { RequestRow } from "../store/rows.ts";
import type { SentCommand } from "../store/shared-store.ts";
import type { ConversationKey } from "../store/store.ts";
import { entryIn, outcomeIn } from "../store/stored-history.ts";
import { numberOf } from "../store/tokens.ts";
import { type AddressRange, everyAddress, isIn } from "../values/address.ts";
import type { Outcome } from "../values/reply.ts";
import type { EventReader } from "./event-reader.ts";
import { onLocalEvent, onLocalOutcome } from "./local-outcome.ts";
import { valueIn } from "./messages.ts";
import type { ReplicaParts } from "./parts.ts";
import type { Router } from "./router.ts";

/** One ensemble's requests, as one caller may see them, whichever replica runs them. */
export class Requests {
  readonly ensemble: Ensemble;
  readonly #parts: ReplicaParts;
  readonly #router: Router;
  readonly #visible: AddressRange;

  /** `ensemble` may be a stand-in for one that does not run here. */
  constructor(parts: ReplicaParts, router: Router, ensemble: Ensemble, visible: AddressRange) {
    this.#parts = parts;
    this.#router = router;
    this.ensemble = ensemble;
    this.#visible = visible;
  }

  async find(token: string): Promise<RequestRow | undefined> {
    const row = await this.#parts.query((catalog) => catalog.request(this.ensemble.name, numberOf(String(token))));
    return row?.token === token && isIn(this.#visible, row.conversation) ? row : undefined;
  }

  async get(token: string): Promise<RequestRow> {
    return (await this.find(token)) ?? this.throwUnknown(token);
  }

  throwUnknown(token: string): never {
    throw unknownToken(this.ensemble, token, this.#visible === everyAddress);
  }

  /** The conversation of a request, if the request is open. */
  async locate(token: string): Promise<ConversationKey | undefined> {
    const request = this.#inMemory(token);
    if (request) return ConversationPersister.of(request.conversation)?.tree.key;
    const row = await this.find(token);
    return row?.outcome === null ? conversationKeyOf(row) : undefined;
  }

  /** Waits for a request's outcome. With `reader`, it passes on the request's events, from the start or from where it was. */
  async outcome(token: string, signal: AbortSignal, reader?: EventReader): Promise<Outcome> {
    const local = await this.#localOutcome(token, signal, reader);
    if (local) return local;
    let row = await this.get(token);
    if (row.outcome === null && reader) {
      const onMessage = (message: string) => reader.take(JSON.parse(message));
      await relayed(this.#router.send(conversationKeyOf(row), { type: "watch", token }, onMessage), signal);
      row = await this.get(token);
    }
    if (row.outcome === null) {
      await assertRunsSomewhere(this.#parts, this.ensemble);
      await this.#parts.store.whenSettled(row.ensemble, row.number, signal);
      return this.outcome(token, signal, reader);
    }
    if (reader && !reader.hasBegun) {
      const entry = await this.historyEntry(row);
      if (entry) reader.begin(eventsOnRecord(row.ensemble, entry), []);
    }
    reader?.end();
    return outcomeIn(token, row.outcome);
  }

  /** Nothing if the request's conversation has been reset. */
  async historyEntry({ ensemble, number, token }: RequestRow): Promise<HistoryEntry | undefined> {
    const [row] = await this.#parts.query((catalog) => catalog.settled(ensemble, everyAddress, number + 1, 1));
    return row?.token === token ? entryIn(row) : undefined;
  }

  #inMemory(token: string): Request | undefined {
    const request = this.ensemble.requests.get(token);
    return request && !request.parent && isIn(this.#visible, request.conversation.address) ? request : undefined;
  }

  async #localOutcome(token: string, signal: AbortSignal, reader?: EventReader): Promise<Outcome | undefined> {
    const request = this.#inMemory(token);
    if (!request) return void (await this.#parts.unitOfWork.committed());
    reader?.begin(eventsSoFar(request), request.eventLog?.events().map(({ turn }) => turn) ?? []);
    const stopReading = reader && onLocalEvent(request, reader.push);
    let unsubscribe = () => {};
    const ended = new Promise<Outcome | undefined>((done) => {
      unsubscribe = onLocalOutcome(request, done);
    });
    try {
      return await abortable(ended, signal);
    } finally {
      stopReading?.();
      unsubscribe();
    }
  }
}

/** Waits until a `stream` or `watch` command has passed on its request's last event. */
export async function relayed(sent: SentCommand, signal: AbortSignal): Promise<void> {
  valueIn(await abortable(sent.answer, signal).finally(sent.withdraw));
}

/** Throws if no replica runs the ensemble, because its open requests would then never finish. */
export async function assertRunsSomewhere(parts: ReplicaParts, ensemble: Ensemble): Promise<void> {
  const unavailable = parts.runnable(ensemble.name) ? undefined : parts.services.registry.whyUnavailable(ensemble);
  if (unavailable && !(await parts.isReported(ensemble.name))) throw unavailable;
}
