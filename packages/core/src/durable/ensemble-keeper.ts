import { createHash } from "node:crypto";
import type { AddressRange } from "../address.ts";
import type { Conversation } from "../engine/conversation.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import type { Request } from "../engine/request.ts";
import { ConversationKeeper } from "./conversation-keeper.ts";
import { Document, keyOf } from "./document.ts";
import type { Journal, Saveable } from "./journal.ts";
import { RequestKeeper } from "./request-keeper.ts";
import { type SavedProgress, totalsSchema } from "./saved.ts";
import type { EnsembleRow, StoreWriter } from "./store.ts";
import { StoredResults } from "./stored-results.ts";
import type { Quarantine } from "./suspects.ts";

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
    const { tokens, spent } = this.#ensemble;
    this.journal.read((store) => {
      const row = store.ensembles().find(({ name }) => name === this.name);
      if (!row) return;
      const { tokenPrefix, tokenCount, usage, cost } = totalsSchema.parse(JSON.parse(row.totals));
      Object.assign(tokens, { prefix: tokenPrefix, count: tokenCount });
      spent.add(usage, cost);
    });
  }

  mark(): void {
    if (!this.frozen) this.journal.mark(this);
  }

  forgetSpec(): void {
    this.provenance = { ...this.provenance, spec: null };
    this.mark();
  }

  save(writer: StoreWriter): void {
    const { tokens, spent } = this.#ensemble;
    const totals = { tokenPrefix: tokens.prefix, tokenCount: tokens.count, usage: spent.usage, cost: spent.cost };
    writer.putEnsemble({ name: this.name, ...this.provenance, totals: JSON.stringify(totals) });
  }

  /** Whether the store has this conversation. One that has outlived its time to live is erased instead. */
  hasConversation(id: string): boolean {
    const row = this.journal.read((store) => store.conversation(this.name, id));
    if (!row || this.journal.isErased(row.key)) return false;
    if (row.usedAt >= this.#usedSince()) return true;
    this.journal.erase(row.key, (writer) => writer.deleteConversation(this.name, id));
    return false;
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
      : keyOf("", conversation.kind === "ephemeral" ? "throwaway" : "conversation", this.name, conversation.address);
    return new ConversationKeeper(
      conversation,
      isStored ? this.journal.open(key) : new Document(key),
      owner?.root ?? this,
    );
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
    return isFindable
      ? new RequestKeeper(request, document ?? new Document(this.requestKey(token, parent?.request)), this)
      : undefined;
  }

  #usedSince(): number {
    const { limits, services } = this.#ensemble;
    return Math.max(services.clock.now() - limits.conversationTtlMs, 0);
  }
}
