import type { Dispatch } from "../conversation/dispatch.ts";
import type { RequestPersistence } from "../conversation/persistence.ts";
import type { Request } from "../conversation/request.ts";
import type { Document } from "../store/document.ts";
import { jsonText, snapshot } from "../store/json-edits.ts";
import { isNestedLogKey, requestDocumentKey, requestLogKey } from "../store/keys.ts";
import type { Write } from "../store/rows.ts";
import type { LogEntry, SavedProgress, SavedRequest } from "../store/saved.ts";
import { numberOf } from "../store/tokens.ts";
import { unreadable } from "../store/unreadable.ts";
import { TroupeError } from "../values/error.ts";
import type { Json } from "../values/json.ts";
import type { Persistable } from "./change-set.ts";
import type { ConversationPersister } from "./conversation-persister.ts";
import { crashesForQuarantine, maxCrashes, type Stay } from "./poison-requests.ts";
import { RequestLog } from "./request-log.ts";
import { keepUnresumedSteps, restoreFlow, resumeFlow } from "./saved-flow.ts";
import { restoreLedger, restoreProgress, saveLedgerEntry, saveProgress, whyUnfit } from "./saved-progress.ts";

/** Saves an open request, so that the next process can go on with it. */
export class RequestPersister implements RequestPersistence, Persistable {
  readonly isRecovered: boolean;
  readonly #request: Request;
  readonly #document: Document;
  readonly #conversation: ConversationPersister;
  #log: RequestLog | undefined;
  /** How many entries from the start of the ledger are in the log, and so not in the document. */
  #loggedTurns = 0;
  #output: Record<string, unknown> | undefined;
  #wasWritten: boolean;
  #hasProgressed = false;
  /** Crashes so far. While recovered work runs, the store has this plus one, so that a crash is already counted. */
  #crashes = 0;
  #runningAttempts = 0;
  /** The function that ends each recovery attempt, by the turn or the set-up that is being attempted. */
  #attempts: Map<object, () => void> | undefined;
  /** The request's place in the quarantine. All its attempts share one, since a crash in any counts against the same request. */
  #stay: Stay | undefined;
  #frozen: { value: Json; approvals: string | null } | undefined;
  /** The list of undecided approvals that a shared store has. Unknown for a recovered request, until it is saved. */
  #savedApprovals: string | null | undefined;

  static of({ persister }: Request): RequestPersister | undefined {
    return persister instanceof RequestPersister ? persister : undefined;
  }

  constructor(request: Request, document: Document, conversation: ConversationPersister) {
    this.#request = request;
    this.#document = document;
    this.#conversation = conversation;
    this.isRecovered = !document.isEmpty;
    this.#wasWritten = this.isRecovered;
    if (!this.isRecovered) this.#savedApprovals = null;
  }

  get key(): string {
    return this.#document.key;
  }

  get hasFlowsToResume(): boolean {
    if (!this.isRecovered || this.#request.inFlight.size === 0) return false;
    return this.#conversation.tree.hasAny((key) => isNestedLogKey(key, this.key));
  }

  /** Restores what an earlier process saved. Returns the dispatches to post, or nothing if the request has yet to begin. */
  restore({ acceptedAt, strikes, progress }: SavedRequest, refusal: TroupeError | undefined): Dispatch[] | undefined {
    const request = this.#request;
    const { shape } = this.#conversation.ensemble;
    request.acceptedAt = acceptedAt;
    this.#crashes = strikes;
    const damage = this.#restoreRecord(progress);
    const failure =
      refusal ??
      damage ??
      request.conversation.reason ??
      (strikes >= maxCrashes ? killsTheProcess(strikes) : progress && whyUnfit(request, progress, shape));
    if (failure) request.fail(failure);
    if (failure || !progress) return failure && [];
    const dispatches = restoreProgress(request, progress);
    resumeFlow(request);
    return dispatches;
  }

  append(entry: LogEntry): void {
    if (!this.#conversation.isKept) return;
    this.#addToLog(entry);
    this.markDirty();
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
    // On a shared store, only a commit shows that no other replica has taken the conversation over.
    if (this.#hasProgressed || this.#isShared) return this.#conversation.committed();
    return this.#wasWritten ? undefined : this.#conversation.ensemble.unitOfWork.beforeAnswering();
  }

  endAttempt(work: object): void {
    this.#attempts?.get(work)?.();
    this.#attempts?.delete(work);
    if (!this.#stay || this.#attempts?.size) return;
    this.#stay.leave();
    this.#stay = undefined;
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
    const unresumed = this.isRecovered ? tree.takeLogs((key) => isNestedLogKey(key, this.key)) : [];
    for (const rows of unresumed) keepUnresumedSteps(this.#request, rows);
    tree.unmark(this);
    if (!this.#document.isEmpty) tree.erase(this.key);
  }

  save(writes: Write[]): void {
    this.#document.save(writes, this.#frozen?.value ?? this.#describe());
    if (this.#isShared && !this.#request.parent) this.#saveApprovals(writes);
    this.#log?.save(writes);
  }

  saved(): void {
    this.#wasWritten = true;
    this.#log?.saved();
  }

  saveFailed(): void {
    this.#document.saveFailed();
  }

  freeze(): boolean {
    if (this.#conversation.isClosing)
      this.#frozen ??= { value: snapshot(this.#describe()), approvals: this.#undecidedApprovals() };
    return this.#conversation.isClosing;
  }

  /** Restores what the request's record shows, even if it cannot go on. Returns an error if its log is damaged. */
  #restoreRecord(progress: SavedProgress | undefined): TroupeError | undefined {
    const request = this.#request;
    try {
      const log = RequestLog.read(this.#conversation.tree.takeLog(requestLogKey(this.key)));
      const logged = log.flatMap((entry) => (entry.type === "turn" ? entry.turn : []));
      this.#loggedTurns = logged.length;
      if (progress) restoreLedger(request, { ...progress, turns: [...logged, ...progress.turns] });
      restoreFlow(request, progress, log);
      return undefined;
    } catch (cause) {
      return unreadable(`The request ${request.token}`, cause, "Send it again.");
    }
  }

  get #isShared(): boolean {
    return this.#conversation.ensemble.unitOfWork.store.isShared === true;
  }

  #undecidedApprovals(): string | null {
    const records = [...(this.#request.approvals?.values() ?? [])].filter(({ decision }) => !decision);
    return records.length > 0 ? jsonText(records.map(({ approval }) => approval)) : null;
  }

  #saveApprovals(writes: Write[]): void {
    const { conversation, token } = this.#request;
    const approvals = this.#frozen ? this.#frozen.approvals : this.#undecidedApprovals();
    if (approvals === this.#savedApprovals) return;
    writes.push({ call: "putApprovals", args: [conversation.ensembleName, numberOf(token), approvals] });
    this.#savedApprovals = approvals;
  }

  #addToLog(entry: LogEntry): void {
    this.#log ??= new RequestLog(requestLogKey(this.key));
    this.#log.append(entry);
  }

  /** A flow may take thousands of turns. Comparing them all for each commit would make its time quadratic. */
  #logFinishedTurns(): void {
    const request = this.#request;
    const { entries } = request.ledger;
    for (let entry = entries[this.#loggedTurns]; entry; entry = entries[++this.#loggedTurns]) {
      // The output guards of an open nested request may yet lift a hold.
      if (entry.unfinished !== undefined || (entry.holds && request.children().length > 0)) return;
      this.#addToLog({ type: "turn", turn: saveLedgerEntry(entry, request.view.prompt) });
    }
  }

  #describe(): SavedRequest {
    if (this.#request.flow) this.#logFinishedTurns();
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
      progress:
        request.begun || request.kind === "own" ? saveProgress(request, shape, closing, this.#loggedTurns) : undefined,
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
    if (this.#crashes >= crashesForQuarantine) {
      this.#stay ??= quarantine.enter(this.#request.conversation.clock);
      await Promise.race([this.#stay.entered, ended]);
    }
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
