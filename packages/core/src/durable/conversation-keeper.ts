import type { z } from "zod";
import { free } from "../cost.ts";
import type { Conversation } from "../engine/conversation.ts";
import { TroupeError } from "../error.ts";
import type { Json } from "../json.ts";
import { noUsage } from "../usage.ts";
import { type Document, keyOf } from "./document.ts";
import type { EnsembleKeeper } from "./ensemble-keeper.ts";
import type { Saveable } from "./journal.ts";
import { snapshot } from "./json-edits.ts";
import { conversationSchema, type SavedConversation, type SavedSeat } from "./saved.ts";
import { restoreSeats, saveSeats } from "./saved-seats.ts";
import type { StoreWriter } from "./store.ts";
import { maxStrikes } from "./suspects.ts";
import { unreadable } from "./unreadable.ts";

/** Keeps one conversation in the store: its strategy's shared state, and its agents' states and sessions. */
export class ConversationKeeper implements Saveable {
  /** That of the outermost ensemble, which decides whether what is nested in it is still being saved. */
  readonly root: EnsembleKeeper;
  /** Whether it has been erased along with its history. */
  isForgotten = false;
  readonly #conversation: Conversation;
  readonly #document: Document;
  #absentSeats: SavedSeat[] = [];
  /** The shared state of a strategy that the ensemble no longer has, kept in case it has it again. */
  #foreign: Pick<SavedConversation, "strategy" | "shared"> | undefined;
  #eventStrikes = 0;
  #gone = false;
  #damage: TroupeError | undefined;
  /** What a failed last commit would have saved, for a later try. */
  #last: { value: Json; busy: boolean } | undefined;

  constructor(conversation: Conversation, document: Document, root: EnsembleKeeper) {
    this.#conversation = conversation;
    this.#document = document;
    this.root = root;
  }

  get key(): string {
    return this.#document.key;
  }

  get isSaved(): boolean {
    return !this.root.journal.isMarked(this);
  }

  get isKept(): boolean {
    return !this.#gone && !this.root.frozen && !this.#conversation.ensemble.keeper?.frozen;
  }

  get isClosing(): boolean {
    return this.root.closing || this.#conversation.ensemble.keeper?.closing === true;
  }

  restore(): void {
    const saved = this.#document.isEmpty ? undefined : this.#read();
    if (!saved) return;
    const conversation = this.#conversation;
    const { members, definition, services, name } = conversation.ensemble;
    if (saved.strategy === definition.strategy.name) conversation.shared = saved.shared;
    else this.#foreign = { strategy: saved.strategy, shared: saved.shared };
    if (saved.spent) conversation.spent.add(saved.spent.usage, saved.spent.cost);

    const seatWithEvents = saved.seats.find(({ events }) => events?.length);
    this.#eventStrikes = seatWithEvents ? saved.eventStrikes + 1 : 0;
    if (seatWithEvents && this.#eventStrikes > maxStrikes) {
      seatWithEvents.events?.shift();
      this.#eventStrikes = 1;
      services.telemetry.warn(
        name,
        `An event for "${seatWithEvents.name}" was dropped: the process died each time that it was handled.`,
      );
    }
    this.#absentSeats = restoreSeats(conversation.roster, members, saved.seats);
    if (saved.halted !== undefined)
      conversation.send({ type: "halt", reason: new TroupeError("halted", saved.halted) });
    // Whatever makes its agent makes it handle the events at once, so the strike cannot wait for the next commit.
    if (seatWithEvents) this.root.journal.commitAlone(this);
    for (const seat of conversation.roster.seats()) if (seat.inherited?.halted) seat.occupy(conversation);
    if (seatWithEvents) queueMicrotask(() => this.#takeUpEvents());
  }

  mark(): void {
    if (this.isKept) this.root.journal.mark(this);
  }

  /** The stored record must say that `onStop` has run. */
  markIfAgentsStop(): void {
    if (this.#conversation.roster.seats().some(({ agent }) => agent?.behavior.onStop)) this.mark();
  }

  /** A new agent must not inherit the nested conversations of the one before it. */
  eraseChildrenOf(agent: string): void {
    if (this.isKept) this.root.journal.erase(keyOf(this.key, "nested", agent));
  }

  /** The conversation has ended for good. */
  erase(): void {
    if (!this.isKept) return;
    const { ensembleName, address, kind } = this.#conversation;
    this.#gone = true;
    this.root.journal.unmark(this);
    this.#wakeAgentsToStop();
    // The one request of a throwaway stays on record.
    this.isForgotten = isListed(kind);
    this.root.journal.erase(
      this.key,
      this.isForgotten ? (writer) => writer.deleteConversation(ensembleName, address) : undefined,
    );
  }

  /** It leaves memory, and stays in the store. */
  release(): void {
    this.#gone = true;
  }

  save(writer: StoreWriter): void {
    const { ensemble, address, kind, clock, reason } = this.#conversation;
    // A damaged record is left as it is, until a `resume` says to go on without it.
    if (!reason) this.#damage = undefined;
    if (this.#damage) return;
    const { value, busy } = this.#last ?? this.#describe();
    this.#document.save(writer, value);
    if (isListed(kind))
      writer.putConversation({ ensemble: ensemble.name, id: address, key: this.key, usedAt: clock.now(), busy });
  }

  saved(): void {
    this.#conversation.ensemble.conversations.saved(this.#conversation);
  }

  saveFailed(): void {
    this.#document.saveFailed();
    if (!this.isClosing || this.#last) return;
    const { value, busy } = this.#describe();
    this.#last = { value: snapshot(value), busy };
  }

  #describe(): { value: SavedConversation; busy: boolean } {
    const { ensemble, shared, spent, roster, phase, reason } = this.#conversation;
    const seats = saveSeats(roster, this.root.closing);
    const all = [...seats, ...this.#absentSeats];
    if (this.isClosing || !seats.some(({ events }) => events)) this.#eventStrikes = 0;
    const value = {
      ...(shared === undefined ? this.#foreign : { strategy: ensemble.definition.strategy.name, shared }),
      halted: phase === "halted" ? reason?.message : undefined,
      spent: spent.usage === noUsage && spent.cost === free ? undefined : { usage: spent.usage, cost: spent.cost },
      seats: all.length > 0 ? all : undefined,
      eventStrikes: this.#eventStrikes || undefined,
    };
    return { value, busy: all.some(({ events }) => events) };
  }

  /** A conversation whose record is damaged is halted: it must not answer as if it had no past. */
  #read(): z.output<typeof conversationSchema> | undefined {
    try {
      return this.#document.read(conversationSchema);
    } catch (cause) {
      const { id, ensembleName } = this.#conversation;
      const what = `The conversation "${id}" of "${ensembleName}"`;
      this.#damage = unreadable(what, cause, "Restore a backup, or reset the conversation.");
      this.#conversation.send({ type: "halt", reason: this.#damage });
      return undefined;
    }
  }

  /** An agent that was set up before a sleep or a crash has to be made again, for its `onStop` to undo that. */
  #wakeAgentsToStop(): void {
    for (const seat of this.#conversation.roster.seats()) {
      if (seat.inherited?.setUp !== "preRun" || !seat.definition.behavior?.onStop) continue;
      seat.inheritedEvents = undefined;
      seat.occupy(this.#conversation);
    }
  }

  #takeUpEvents(): void {
    if (!this.isKept) return;
    for (const seat of this.#conversation.roster.seats()) if (seat.inheritedEvents) seat.occupy(this.#conversation);
  }
}

const isListed = (kind: Conversation["kind"]) => kind === "default" || kind === "named";
