import { createHash } from "node:crypto";
import type { AddressRange } from "../address.ts";
import type { Conversation } from "../engine/conversation.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import type { Request } from "../engine/request.ts";
import { numberOf } from "../engine/tokens.ts";
import { messageOf } from "../error.ts";
import { ConversationKeeper } from "./conversation-keeper.ts";
import { Document, keyOf } from "./document.ts";
import type { Journal, Saveable } from "./journal.ts";
import { RequestKeeper } from "./request-keeper.ts";
import { type SavedProgress, totalsSchema } from "./saved.ts";
import type { ConversationRow, EnsembleRow, StoreWriter } from "./store.ts";
import { StoredResults } from "./stored-results.ts";
import type { Quarantine } from "./suspects.ts";
import { unreadable } from "./unreadable.ts";

const sweepEveryMs = 60_000;
const sweepSize = 1000;

export interface Keeping {
  journal: Journal;
  quarantine: Quarantine;
}

export type Provenance = Pick<EnsembleRow, "origin" | "spec">;

/** Where a nested conversation hangs: from the memory of an agent, which a conversation or a request owns. */
export interface Owner {
  key: string;
  agent: string;
  root: EnsembleKeeper;
}

/** Keeps one ensemble in the store, and gives its conversations and requests their keepers. */
export class EnsembleKeeper implements Saveable, Keeping {
  readonly name: string;
  readonly journal: Journal;
  readonly quarantine: Quarantine;
  readonly results = new StoredResults(this);
  /** What a request that has begun relies on. */
  readonly shape: Pick<SavedProgress, "strategy" | "members" | "roster">;
  provenance: Provenance;
  /** Set for the last commit before its agents are stopped. */
  closing = false;
  /** From here on, what happens to it is no longer saved: the store keeps it as it was. */
  frozen = false;
  readonly #ensemble: Ensemble;
  /** What a failed last commit would have saved, for a later try. */
  #lastTotals: string | undefined;
  #nextSweepAt = 0;
  /** For a token that no row stands for. A cluster, whose tokens do not branch off, would give it out again after a crash. */
  readonly #tokenCount: Saveable = {
    save: (writer) => {
      const row = this.#row();
      const tokenCount = this.#ensemble.tokens.count;
      if (row) writer.putEnsemble({ ...row, totals: JSON.stringify({ ...JSON.parse(row.totals), tokenCount }) });
    },
  };

  constructor(ensemble: Ensemble, { journal, quarantine }: Keeping, provenance: Provenance) {
    this.#ensemble = ensemble;
    this.name = ensemble.name;
    this.journal = journal;
    this.quarantine = quarantine;
    this.provenance = provenance;
    const roster = createHash("sha256")
      .update([...ensemble.roster.keys()].join("\n"))
      .digest("base64")
      .slice(0, 12);
    this.shape = { strategy: ensemble.definition.strategy.name, members: [...ensemble.members.keys()], roster };
  }

  restoreTotals(): void {
    const { tokens, spent, services } = this.#ensemble;
    const row = this.#row();
    if (!row) return;
    // A cluster may accept a request again after its first step has begun, and that step must keep its id.
    if (!this.journal.isReplicated) tokens.branchOff();
    try {
      const { tokenPrefix, tokenCount, usage, cost } = totalsSchema.parse(JSON.parse(row.totals));
      Object.assign(tokens, { prefix: tokenPrefix, count: tokenCount });
      spent.add(usage, cost);
    } catch (cause) {
      tokens.count = numberOf(this.journal.read((store) => store.lastToken(this.name)) ?? "");
      const { message } = unreadable(`What "${this.name}" has spent`, cause, "It is counted from zero.");
      services.telemetry.warn(this.name, message);
    }
  }

  mark(): void {
    if (!this.frozen) this.journal.mark(this);
  }

  forgetSpec(): void {
    this.provenance = { ...this.provenance, spec: null };
    this.mark();
  }

  save(writer: StoreWriter): void {
    writer.putEnsemble({ name: this.name, ...this.provenance, totals: this.#lastTotals ?? this.#totals() });
  }

  saved(): void {
    this.#eraseLapsed();
  }

  saveFailed(): void {
    if (this.closing) this.#lastTotals ??= this.#totals();
  }

  /** When a conversation was last used, if the store has it. One that has outlived its time to live is erased instead. */
  lastUseOf(id: string): number | undefined {
    const row = this.journal.read((store) => store.conversation(this.name, id));
    if (!row || this.journal.isErased(row.key)) return undefined;
    if (row.usedAt >= this.#usedSince()) return row.usedAt;
    this.#erase(row);
    return undefined;
  }

  addresses(range: AddressRange, limit: number): string[] {
    return this.journal.read((store) => store.conversationIds(this.name, range, this.#usedSince(), limit));
  }

  countConversations(range: AddressRange): number {
    return this.journal.read((store) => store.countConversations(this.name, range, this.#usedSince()));
  }

  keepConversation(conversation: Conversation, isStored: boolean, owner?: Owner): ConversationKeeper {
    const key = owner
      ? keyOf(owner.key, "nested", owner.agent, this.name)
      : this.conversationKey(conversation.address, conversation.kind === "ephemeral");
    return new ConversationKeeper(
      conversation,
      isStored ? this.journal.open(key) : new Document(key),
      owner?.root ?? this,
    );
  }

  conversationKey(address: string, isThrowaway: boolean): string {
    return keyOf("", isThrowaway ? "throwaway" : "conversation", this.name, address);
  }

  /** A nested request lives under its parent's key, and so is erased with it. */
  requestKey(token: string, parent?: Request): string {
    return keyOf(parent?.keeper?.key ?? "", "request", this.name, token);
  }

  /** Nothing for a turn that an agent of a nested or throwaway conversation gave itself: no later process could find that agent. */
  keepRequest(request: Request, document?: Document): RequestKeeper | undefined {
    const { kind, conversation, token, parent } = request;
    const isFindable =
      kind === "own"
        ? conversation.kind === "default" || conversation.kind === "named"
        : !parent || parent.request.keeper;
    if (!isFindable && kind === "own" && !this.frozen) this.journal.commitAlone(this.#tokenCount);
    return isFindable
      ? new RequestKeeper(request, document ?? new Document(this.requestKey(token, parent?.request)), this)
      : undefined;
  }

  #row(): EnsembleRow | undefined {
    return this.journal.read((store) => store.ensembles()).find(({ name }) => name === this.name);
  }

  #totals(): string {
    const { tokens, spent } = this.#ensemble;
    return JSON.stringify({
      tokenPrefix: tokens.prefix,
      tokenCount: tokens.count,
      usage: spent.usage,
      cost: spent.cost,
    });
  }

  /** A sleeping conversation has no timer, and one that nobody asks for again would stay in the store for good. */
  #eraseLapsed(): void {
    const { limits, services, conversations } = this.#ensemble;
    const now = services.clock.now();
    if (limits.conversationTtlMs === Infinity || this.closing || now < this.#nextSweepAt) return;
    this.#nextSweepAt = now + sweepEveryMs;
    try {
      const idle = this.journal.read((store) => store.idleConversations(this.name, this.#usedSince(), sweepSize));
      const awake = new Set(conversations.all().map(({ keeper }) => keeper?.key));
      const lapsed = idle.filter(({ key }) => !awake.has(key));
      for (const row of lapsed) this.#erase(row);
      if (idle.length === sweepSize && lapsed.length > 0) this.#nextSweepAt = now;
    } catch (error) {
      services.telemetry.warn(this.name, messageOf(error));
    }
  }

  #erase({ key, id }: ConversationRow): void {
    this.journal.erase(key, (writer) => writer.deleteConversation(this.name, id));
  }

  #usedSince(): number {
    const { limits, services } = this.#ensemble;
    return Math.max(services.clock.now() - limits.conversationTtlMs, 0);
  }
}
