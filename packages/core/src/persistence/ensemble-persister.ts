import { createHash } from "node:crypto";
import type { Conversation } from "../conversation/conversation.ts";
import type { ConversationHost } from "../conversation/host.ts";
import type { Spending } from "../conversation/ledger.ts";
import type { Provenance, Write } from "../store/rows.ts";
import type { ConversationKey, Snapshot } from "../store/store.ts";
import type { TokenSource } from "../store/tokens.ts";
import { unreadable } from "../store/unreadable.ts";
import { free } from "../values/cost.ts";
import { TroupeError } from "../values/error.ts";
import { noUsage } from "../values/usage.ts";
import type { Persistable } from "./change-set.ts";
import { ConversationTree } from "./conversation-tree.ts";
import type { Quarantine } from "./poison-requests.ts";
import type { Shape } from "./saved-progress.ts";
import { StoredQueue } from "./stored-queue.ts";
import type { UnitOfWork } from "./unit-of-work.ts";

const maxWarnings = 1000;

export interface Storage {
  unitOfWork: UnitOfWork;
  quarantine: Quarantine;
  provenance: Provenance;
}

/** What the persister reads of its ensemble, and tells it. */
export interface PersistedEnsemble extends ConversationHost {
  tokens: TokenSource;
  readonly spent: Spending;
  conversationSaved(conversation: Conversation): void;
  leaseLost(key: ConversationKey): void;
}

/** Saves how an ensemble was started and what it spends, and holds the leases of its loaded conversations. */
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
  readonly #warnings = new Set<string>();

  constructor(host: PersistedEnsemble, { unitOfWork, quarantine, provenance }: Storage) {
    this.host = host;
    this.unitOfWork = unitOfWork;
    this.quarantine = quarantine;
    this.provenance = provenance;
    const names = [...host.roster.keys()].join("\n");
    const roster = createHash("sha256").update(names).digest("base64").slice(0, 12);
    this.shape = { strategy: host.definition.strategy.name, members: [...host.members.keys()], roster };
  }

  /** Takes the ensemble's tokens, and what it has spent so far, from the store. */
  async openCounters(): Promise<void> {
    const { name, spent, services } = this.host;
    const { tokens, usage, cost, damage } = await this.unitOfWork.read((store) => store.counters(name));
    this.host.tokens = tokens;
    spent.add(usage, cost);
    if (damage)
      services.telemetry.warn(name, unreadable(`What "${name}" has spent`, damage, "It is counted from zero.").message);
  }

  /** Saves a settled request's spending in the commit that has its outcome, so that a request that runs again counts once. */
  addSpending(tree: ConversationTree, { usage, cost }: Spending): void {
    if (this.frozen || tree.owner.frozen || (usage === noUsage && cost === free)) return;
    tree.markDirty({ save: (writes) => writes.push({ call: "addSpending", args: [this.host.name, usage, cost] }) });
  }

  /** Warns of something that every conversation or request may run into as it is loaded. */
  warnOnce(message: string): void {
    if (this.#warnings.has(message) || this.#warnings.size >= maxWarnings) return;
    this.#warnings.add(message);
    this.host.services.telemetry.warn(this.host.name, message);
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

  adopt({
    lease,
    documents,
    suspendedCount = 0,
    deferred,
  }: Pick<Snapshot, "lease"> & Partial<Snapshot>): ConversationTree {
    const tree = new ConversationTree(this, lease, documents);
    tree.suspendedCount = suspendedCount;
    if (deferred?.length) tree.storedQueue = new StoredQueue(deferred);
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
    writes.push({ call: "setProvenance", args: [this.host.name, this.provenance] });
  }
}

/** A caller may name a conversation after a token, which must not be taken for that token's ephemeral conversation. */
const idOf = ({ address, ephemeral }: Omit<ConversationKey, "ensemble">) => (ephemeral ? `\u0000${address}` : address);
