import { createHash } from "node:crypto";
import type { Conversation } from "../conversation/conversation.ts";
import type { ConversationHost } from "../conversation/host.ts";
import type { Spending } from "../conversation/ledger.ts";
import type { EnsembleRow, Write } from "../store/rows.ts";
import { totalsSchema } from "../store/saved.ts";
import type { ConversationKey, Snapshot } from "../store/store.ts";
import { numberOf, type Tokens } from "../store/tokens.ts";
import { unreadable } from "../store/unreadable.ts";
import { TroupeError } from "../values/error.ts";
import type { Persistable } from "./change-set.ts";
import { ConversationTree } from "./conversation-tree.ts";
import type { Quarantine } from "./poison-requests.ts";
import type { Shape } from "./saved-progress.ts";
import type { UnitOfWork } from "./unit-of-work.ts";

/** How an ensemble was started, which decides whether it comes back after a restart. */
export type Provenance = Pick<EnsembleRow, "origin" | "spec">;

export interface Storage {
  unitOfWork: UnitOfWork;
  quarantine: Quarantine;
  provenance: Provenance;
}

/** What the persister reads of its ensemble, and tells it. */
export interface PersistedEnsemble extends ConversationHost {
  readonly tokens: Tokens;
  readonly spent: Spending;
  conversationSaved(conversation: Conversation): void;
  leaseLost(key: ConversationKey): void;
}

/** Saves an ensemble's own row, and holds the leases of its loaded conversations. */
export class EnsemblePersister implements Persistable {
  readonly host: PersistedEnsemble;
  readonly unitOfWork: UnitOfWork;
  readonly quarantine: Quarantine;
  readonly shape: Shape;
  provenance: Provenance;
  /** Set for the last commit before the ensemble's agents are stopped. */
  closing = false;
  /** Once set, nothing that happens to the ensemble is saved: the store keeps it as it was. */
  frozen = false;
  readonly #trees = new Map<string, ConversationTree>();
  #frozenTotals: string | undefined;

  constructor(host: PersistedEnsemble, { unitOfWork, quarantine, provenance }: Storage) {
    this.host = host;
    this.unitOfWork = unitOfWork;
    this.quarantine = quarantine;
    this.provenance = provenance;
    const names = [...host.roster.keys()].join("\n");
    const roster = createHash("sha256").update(names).digest("base64").slice(0, 12);
    this.shape = { strategy: host.definition.strategy.name, members: [...host.members.keys()], roster };
  }

  async restoreTotals(row: EnsembleRow): Promise<void> {
    const { name, tokens, spent, services } = this.host;
    // A call that the store repeats must get the same token again, because its first step may have begun under that token.
    if (!this.unitOfWork.store.replaysCalls) tokens.branchOff();
    try {
      const { tokenPrefix, tokenCount, usage, cost } = totalsSchema.parse(JSON.parse(row.totals));
      Object.assign(tokens, { prefix: tokenPrefix, count: tokenCount });
      spent.add(usage, cost);
    } catch (cause) {
      tokens.count = numberOf((await this.unitOfWork.read(async ({ catalog }) => catalog?.lastToken(name))) ?? "");
      services.telemetry.warn(name, unreadable(`What "${name}" has spent`, cause, "It is counted from zero.").message);
    }
  }

  assertRunning(): void {
    if (this.frozen) throw new TroupeError("stopped", `"${this.host.name}" was stopped.`);
  }

  treeAt(address: string, ephemeral = false): ConversationTree | undefined {
    return this.#trees.get(idOf({ address, ephemeral }));
  }

  /** The tree for a conversation that is being created. Only a new ephemeral conversation has not been acquired before. */
  treeFor(address: string, ephemeral: boolean): ConversationTree | undefined {
    const tree = this.treeAt(address, ephemeral);
    if (tree || !ephemeral) return tree;
    return this.adopt({ lease: this.unitOfWork.store.create({ ensemble: this.host.name, address, ephemeral }) });
  }

  adopt({ lease, documents }: Pick<Snapshot, "lease"> & Partial<Snapshot>): ConversationTree {
    const tree = new ConversationTree(this, lease, documents);
    this.#trees.set(idOf(lease.key), tree);
    return tree;
  }

  release(tree: ConversationTree): void {
    if (this.#trees.get(idOf(tree.key)) !== tree) return;
    this.#trees.delete(idOf(tree.key));
    this.unitOfWork.store.release(tree.lease);
  }

  markDirty(): void {
    if (!this.frozen) this.unitOfWork.unleased.markDirty(this);
  }

  save(writes: Write[]): void {
    const totals = this.#frozenTotals ?? this.#totals();
    writes.push({ call: "putEnsemble", args: [{ name: this.host.name, ...this.provenance, totals }] });
  }

  freeze(): boolean {
    if (this.closing) this.#frozenTotals ??= this.#totals();
    return this.closing;
  }

  #totals(): string {
    const { prefix, count } = this.host.tokens;
    const { usage, cost } = this.host.spent;
    return JSON.stringify({ tokenPrefix: prefix, tokenCount: count, usage, cost });
  }
}

/** A caller may name a conversation after a token, which must not be taken for that token's ephemeral conversation. */
const idOf = ({ address, ephemeral }: Omit<ConversationKey, "ensemble">) => (ephemeral ? `\u0000${address}` : address);
