import type { Conversation } from "../conversation/conversation.ts";
import { Document } from "../store/document.ts";
import type { Write } from "../store/rows.ts";
import type { ConversationKey, Lease, Snapshot } from "../store/store.ts";
import type { TroupeError } from "../values/error.ts";
import { ChangeSet } from "./change-set.ts";
import type { EnsemblePersister } from "./ensemble-persister.ts";
import type { StoredQueue } from "./stored-queue.ts";
import { leaseLost } from "./unit-of-work.ts";

/**
 * A top-level conversation with its open requests and all that is nested in them, under one lease. The tree holds the
 * documents that were read with it, so that no step has to read the store.
 */
export class ConversationTree extends ChangeSet {
  declare readonly lease: Lease;
  readonly owner: EnsemblePersister;
  /** Absent before the conversation is created, and after it has ended or been unloaded. */
  conversation: Conversation | undefined;
  /** How many of the conversation's requests are suspended apart from it. */
  suspendedCount = 0;
  /** Set if the conversation was loaded with only a part of its backlog. */
  storedQueue: StoredQueue | undefined;
  /** The edits of documents that are not open yet, and the documents of nested conversations, which may be opened again. */
  readonly #documents: Map<string, string[] | Document>;
  readonly #onLost = () => this.lose(leaseLost());

  constructor(owner: EnsemblePersister, lease: Lease, documents: Snapshot["documents"] = []) {
    super(lease, owner.unitOfWork.onChange);
    this.owner = owner;
    this.#documents = new Map(documents);
    lease.lost?.addEventListener("abort", this.#onLost);
  }

  get key(): ConversationKey {
    return this.lease.key;
  }

  has(key: string): boolean {
    return this.#documents.has(key);
  }

  hasAny(matches: (key: string) => boolean): boolean {
    for (const key of this.#documents.keys()) if (matches(key)) return true;
    return false;
  }

  /** The keys and rows of the documents under `prefix` that nothing has opened yet. They stay unopened. */
  peek(prefix: string): Snapshot["documents"] {
    const found: Snapshot["documents"] = [];
    for (const [key, rows] of this.#documents)
      if (Array.isArray(rows) && key.startsWith(prefix)) found.push([key, rows]);
    return found;
  }

  /** Returns the rows of a log, which is read only once. */
  takeLog(key: string): string[] {
    const found = this.#documents.get(key);
    this.#documents.delete(key);
    return Array.isArray(found) ? found : [];
  }

  takeLogs(matches: (key: string) => boolean): string[][] {
    return [...this.#documents.keys()].filter(matches).map((key) => this.takeLog(key));
  }

  /** The document at `key`, only for reading. If nothing has opened it yet, it stays unopened. */
  inspect(key: string): Document {
    const found = this.#documents.get(key);
    return found instanceof Document ? found : new Document(key, found);
  }

  open(key: string, { keep = false } = {}): Document {
    const document = this.inspect(key);
    if (keep) this.#documents.set(key, document);
    else this.#documents.delete(key);
    return document;
  }

  /** Call when the request at `key` leaves memory while the conversation stays. */
  requestSuspended(key: string): void {
    this.#forget(key);
    this.suspendedCount++;
  }

  requestResumed(documents: Snapshot["documents"]): void {
    for (const [key, edits] of documents) this.#documents.set(key, edits);
    this.suspendedCount--;
  }

  override erase(key: string, alongWith?: Write): void {
    this.#forget(key);
    super.erase(key, alongWith);
  }

  override saved(): void {
    super.saved();
    if (this.conversation) this.owner.host.conversationSaved(this.conversation);
    else this.releaseIfUnused();
  }

  override lose(error: TroupeError): void {
    // Set first, so that the conversation's requests end here without being written as ended.
    this.lost = error;
    this.#release();
    this.conversation?.stop(error);
    super.lose(error);
    this.owner.host.leaseLost(this.key);
  }

  /** The lease is kept until the last change is committed. A new conversation at this address takes it over meanwhile. */
  releaseIfUnused(): void {
    if (!this.conversation && this.isSaved) this.#release();
  }

  #forget(key: string): void {
    for (const known of this.#documents.keys()) if (known.startsWith(key)) this.#documents.delete(known);
  }

  #release(): void {
    this.lease.lost?.removeEventListener("abort", this.#onLost);
    this.owner.release(this);
  }
}
