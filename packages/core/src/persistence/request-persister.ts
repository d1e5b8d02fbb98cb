import type { Dispatch } from "../conversation/dispatch.ts";
import type { RequestPersistence } from "../conversation/persistence.ts";
import type { Request } from "../conversation/request.ts";
import type { Document } from "../store/document.ts";
import { snapshot } from "../store/json-edits.ts";
import { requestDocumentKey } from "../store/keys.ts";
import type { Write } from "../store/rows.ts";
import type { SavedRequest } from "../store/saved.ts";
import { TroupeError } from "../values/error.ts";
import type { Json } from "../values/json.ts";
import type { Persistable } from "./change-set.ts";
import type { ConversationPersister } from "./conversation-persister.ts";
import { crashesForQuarantine, maxCrashes } from "./poison-requests.ts";
import { canBeginAgain, restoreLedger, restoreProgress, saveProgress, whyUnfit } from "./saved-progress.ts";

/** Saves an open request, so that the next process can go on with it. */
export class RequestPersister implements RequestPersistence, Persistable {
  readonly isRecovered: boolean;
  readonly #request: Request;
  readonly #document: Document;
  readonly #conversation: ConversationPersister;
  #output: Record<string, unknown> | undefined;
  #wasWritten: boolean;
  #hasProgressed = false;
  /** Crashes so far. While recovered work runs, the store has this plus one, so that a crash is already counted. */
  #crashes = 0;
  #runningAttempts = 0;
  /** The function that ends each recovery attempt, by the turn or the set-up that is being attempted. */
  #attempts: Map<object, () => void> | undefined;
  #frozen: Json | undefined;

  static of({ persister }: Request): RequestPersister | undefined {
    return persister instanceof RequestPersister ? persister : undefined;
  }

  constructor(request: Request, document: Document, conversation: ConversationPersister) {
    this.#request = request;
    this.#document = document;
    this.#conversation = conversation;
    this.isRecovered = !document.isEmpty;
    this.#wasWritten = this.isRecovered;
  }

  get key(): string {
    return this.#document.key;
  }

  /** Restores what an earlier process saved. Returns the dispatches to post, or nothing if the request has yet to begin. */
  restore({ acceptedAt, strikes, progress }: SavedRequest, refusal: TroupeError | undefined): Dispatch[] | undefined {
    const request = this.#request;
    const { shape } = this.#conversation.ensemble;
    request.acceptedAt = acceptedAt;
    this.#crashes = strikes;
    const goesOn = progress && !canBeginAgain(request, progress, shape) ? progress : undefined;
    if (goesOn) restoreLedger(request, goesOn);
    const failure =
      refusal ??
      request.conversation.reason ??
      (strikes >= maxCrashes ? killsTheProcess(strikes) : goesOn && whyUnfit(request, goesOn, shape));
    if (failure) request.fail(failure);
    return failure ? [] : goesOn && restoreProgress(request, goesOn);
  }

  markDirty(): void {
    if (this.#request.open && this.#conversation.isKept) this.#conversation.tree.markDirty(this);
  }

  progressed(): Promise<void> | undefined {
    this.#hasProgressed = true;
    this.#crashes = 0;
    this.#endAttempts();
    this.markDirty();
    return this.#conversation.committed();
  }

  beforeTurn(turn: object): Promise<void> | undefined {
    if (this.isRecovered) return this.#beginAttempt(turn);
    // The turn before may have recorded no step, and its answer would be lost if this turn crashed the process.
    if (this.#hasProgressed) return this.#conversation.committed();
    return this.#wasWritten ? undefined : this.#conversation.ensemble.unitOfWork.beforeAnswering();
  }

  endAttempt(work: object): void {
    this.#attempts?.get(work)?.();
    this.#attempts?.delete(work);
  }

  async countCrashesIn(setUp: () => Promise<void>): Promise<void> {
    if (this.isRecovered) await this.#beginAttempt(setUp);
    await setUp().finally(() => this.endAttempt(setUp));
  }

  hasNested(ensemble: string, token: string): boolean {
    return this.#conversation.tree.has(requestDocumentKey(ensemble, token, this.key));
  }

  settled(): void {
    this.#endAttempts();
    const { isKept, tree } = this.#conversation;
    if (!isKept) return;
    tree.unmark(this);
    if (!this.#document.isEmpty) tree.erase(this.key);
  }

  save(writes: Write[]): void {
    this.#document.save(writes, this.#frozen ?? this.#describe());
  }

  saved(): void {
    this.#wasWritten = true;
  }

  saveFailed(): void {
    this.#document.saveFailed();
  }

  freeze(): boolean {
    if (this.#conversation.isClosing) this.#frozen ??= snapshot(this.#describe());
    return this.#conversation.isClosing;
  }

  #describe(): SavedRequest {
    const request = this.#request;
    const { shape, closing } = this.#conversation.ensemble;
    const { signal: _, output, messages, ...options } = request.options;
    if (output) this.#output ??= request.conversation.ensemble.services.describeOutput(output);
    return {
      kind: request.kind,
      prompt: request.view.prompt,
      options: { messages: messages && [...messages], output: this.#output, ...options },
      acceptedAt: request.acceptedAt,
      strikes: closing ? 0 : this.#crashes + Math.min(this.#runningAttempts, 1),
      progress: request.begun || request.kind === "own" ? saveProgress(request, shape, closing) : undefined,
    };
  }

  #endAttempts(): void {
    for (const work of this.#attempts?.keys() ?? []) this.endAttempt(work);
  }

  async #beginAttempt(work: object): Promise<void> {
    const ended = new Promise<void>((end) => {
      this.#attempts ??= new Map();
      this.#attempts.set(work, end);
    });
    const { quarantine } = this.#conversation.ensemble;
    if (this.#crashes >= crashesForQuarantine) await quarantine.enter(this.#request.conversation.clock, ended);
    this.#countAttempt(1);
    void ended.then(() => this.#countAttempt(-1));
    await this.#conversation.committed();
  }

  #countAttempt(change: 1 | -1): void {
    this.#runningAttempts += change;
    this.markDirty();
  }
}

function killsTheProcess(crashes: number): TroupeError {
  const message = `The process died ${crashes} times in a row while it worked on this request, so the request has been given up.`;
  return new TroupeError("agent_crashed", message);
}
