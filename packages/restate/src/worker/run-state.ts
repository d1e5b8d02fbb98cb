import { type Approval, free, noUsage, type RequestRow } from "@troupe/core";
import { type CommandResult, type ConversationRef, numberOf } from "@troupe/core/engine-parts";
import { approvalsListing, shardFor, tokenPrefixFor } from "../keys.ts";
import {
  type Accepted,
  entryKeys,
  format,
  type ListingUpdate,
  type Load,
  type Told,
  type WireEvent,
} from "../protocol.ts";
import { type Batch, ownKeyPrefix, type Posted, type RecordChange, type Report, type Saved } from "./messages.ts";
import { spentBy, storableOutcome } from "./outcomes.ts";
import type { SavedTurn } from "./resumed-turns.ts";
import { maxBytes, shortened, shortenedJson, sizeOf } from "./sizes.ts";
import { Tables } from "./tables.ts";

type ActivityUpdate = Required<Pick<ListingUpdate, "set" | "clear" | "spent" | "recent">>;

export function firstSaved(key: string, { ensemble }: ConversationRef, random: string): Saved {
  const tokenPrefix = tokenPrefixFor(key, random);
  const totals = JSON.stringify({ tokenPrefix, tokenCount: 0, usage: noUsage, cost: free });
  return {
    format,
    snapshot: { ensembles: [{ name: ensemble, origin: "config", spec: null, totals }], open: [], documents: [] },
    acceptedAt: {},
    streamed: [],
    approvalIds: [],
  };
}

/** The state of a run. Only journaled commands and batches change it, so a replay rebuilds the same state. */
export class RunState {
  readonly tables: Tables;
  /** The commands that have arrived and that no batch has answered yet. */
  readonly pending: Posted[] = [];
  streamed: string[];
  /** The turns that were open when the last run ended, until this run may have streamed more of them. */
  turns: SavedTurn[] | undefined;
  received = 0;
  readonly #key: string;
  readonly #ref: ConversationRef;
  readonly #acceptedAt: Map<string, number>;
  #approvalIds: string[];
  /** The load that was last written to the listing. Unknown at the start of a run that has open requests. */
  #load: Load | undefined;

  constructor(key: string, ref: ConversationRef, { snapshot, acceptedAt, streamed, approvalIds, turns }: Saved) {
    this.#key = key;
    this.#ref = ref;
    this.tables = new Tables(snapshot);
    this.#acceptedAt = new Map(Object.entries(acceptedAt));
    this.streamed = streamed;
    this.turns = turns;
    this.#approvalIds = approvalIds;
    this.#load = snapshot.open.length === 0 ? { queued: 0, running: 0 } : undefined;
  }

  receive(posted: Posted): void {
    this.pending.push(posted);
    this.received++;
  }

  /** Applies a batch, and returns the report for the conversation's object and the listings. */
  take(batch: Batch): Report {
    const { ensemble } = this.#ref;
    const wasListed = this.tables.conversation !== undefined;
    const activity: ActivityUpdate = { set: {}, clear: [], spent: [], recent: [] };
    const changes = batch.writes.flatMap((write): RecordChange | [] => {
      this.tables.apply(write);
      if (write.call === "putRequest") return this.#takeRow(write.args[0], batch, activity);
      if (write.call === "addHistory")
        return { number: write.args[2], entry: shortenedJson(write.args[3], maxBytes.view) };
      return write.call === "deleteConversation" ? { forget: true } : [];
    });
    this.#takeLoad(batch, activity);
    this.streamed = batch.streamed;
    if (batch.quiet || batch.events.length > 0) this.turns = batch.quiet?.turns;

    const isListed = this.tables.conversation !== undefined;
    const listingChange = isListed ? { set: { [this.#key]: true } } : { clear: [this.#key] };
    const updates: Report["listings"] = [
      [shardFor("activity", ensemble, this.#key), activity],
      [shardFor("conversations", ensemble, this.#key), isListed === wasListed ? {} : listingChange],
      ...this.#takeApprovals(batch).map((update): [string, ListingUpdate] => [approvalsListing, update]),
    ];
    const answers = this.#takeAnswers(batch);
    const listings = updates.filter(([, update]) => Object.values(update).some((part) => Object.keys(part).length > 0));
    const [events, end] = [chunksOf(batch.events), this.#offerToEnd(batch)];
    return { listings, changes, events, answers, end, handsOver: batch.quiet?.handsOver };
  }

  #takeRow(row: RequestRow, { at: now, events }: Batch, activity: ActivityUpdate): RecordChange {
    const { token, outcome, collected } = row;
    const isNew = !this.#acceptedAt.has(token);
    const at = this.#acceptedAt.get(token) ?? now;
    if (outcome) this.#acceptedAt.delete(token);
    else this.#acceptedAt.set(token, at);
    if (isNew) activity.recent.push({ token, at });
    if (!collected) activity.set[entryKeys.told + token] = { token, at, settled: outcome !== null } satisfies Told;
    if (outcome && !row.isCopy) activity.spent.push(spentBy(token, outcome));
    const [, key]: (string | undefined)[] = JSON.parse(row.idempotencyKey ?? "[]");
    const wasStreamed = this.streamed.includes(token) || events.some((event) => event.token === token);
    const idempotencyKey = key?.startsWith(ownKeyPrefix) ? undefined : key;
    return { row: { ...row, outcome: outcome && storableOutcome(token, outcome) }, isNew, wasStreamed, idempotencyKey };
  }

  #takeLoad({ status }: Batch, activity: ActivityUpdate): void {
    const running = status?.running ?? 0;
    const load = { queued: this.#acceptedAt.size - running, running };
    if (load.queued === this.#load?.queued && load.running === this.#load.running) return;
    this.#load = load;
    if (this.#acceptedAt.size > 0) activity.set[entryKeys.load + this.#key] = load;
    else activity.clear.push(entryKeys.load + this.#key);
  }

  /** Each new approval gets its own update, because all of them together might not fit into one message. */
  #takeApprovals({ approvals }: Batch): ListingUpdate[] {
    const before = this.#approvalIds;
    this.#approvalIds = approvals.map(({ id }) => id);
    const asked = approvals.filter(({ id }) => !before.includes(id));
    return [
      { clear: before.filter((id) => !this.#approvalIds.includes(id)) },
      ...asked.map((approval) => ({ set: { [approval.id]: listable(approval) } })),
    ];
  }

  #takeAnswers({ answers }: Batch): Report["answers"] {
    return this.pending
      .splice(0, answers.length)
      .flatMap(({ command, answerTo, earlier }, index): Report["answers"] => {
        const answer = answers[index] ?? {};
        if (answerTo === undefined) return [];
        const token = command.type === "ask" && !answer.error ? String(Object(answer.value).token) : undefined;
        const outcome = token && (this.tables.requests.get(numberOf(token)) ?? earlier)?.outcome;
        if (token && outcome && sizeOf(outcome) <= maxBytes.outcomeInAnswer)
          return [[answerTo, { value: { token, outcome } } satisfies CommandResult<Accepted>]];
        return [[answerTo, shortened(answer, maxBytes.view)]];
      });
  }

  #offerToEnd({ quiet: idle, status, at }: Batch): Report["end"] {
    if (!idle || this.pending.length > 0) return undefined;
    const saved = {
      format,
      snapshot: this.tables.snapshot(),
      acceptedAt: Object.fromEntries(this.#acceptedAt),
      streamed: this.streamed,
      approvalIds: this.#approvalIds,
      turns: this.turns,
    };
    const wake = idle.wakeAt === undefined ? undefined : { at: idle.wakeAt, inMs: Math.max(idle.wakeAt - at, 0) + 1 };
    return { handled: this.received, saved, status, wake };
  }
}

/** An oversized input is left out and not shortened, so that nobody approves a call after seeing only part of it. */
const listable = (approval: Approval): Approval =>
  sizeOf(approval) <= maxBytes.view ? approval : { ...approval, input: "[An input of over 15 MB is left out]" };

/** Groups each request's events into one chunk. If that chunk would be too large, each event becomes its own chunk. */
function chunksOf(events: WireEvent[]): Report["events"] {
  const tokens = new Set(events.map(({ token }) => token));
  return [...tokens].flatMap((token): Report["events"] => {
    const own = events.filter((event) => event.token === token);
    const chunks = sizeOf(own) <= maxBytes.view ? [own] : own.map((one) => shortened([one], maxBytes.view));
    return chunks.map((chunk) => [numberOf(token), chunk]);
  });
}
