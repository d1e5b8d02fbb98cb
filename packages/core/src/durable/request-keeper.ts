import type { Dispatch } from "../engine/dispatch.ts";
import type { Request } from "../engine/request.ts";
import { TroupeError } from "../error.ts";
import type { Json } from "../json.ts";
import type { Document } from "./document.ts";
import type { EnsembleKeeper } from "./ensemble-keeper.ts";
import type { Saveable } from "./journal.ts";
import { snapshot } from "./json-edits.ts";
import type { SavedRequest } from "./saved.ts";
import { canBeginAgain, restoreLedger, restoreProgress, saveProgress, whyUnfit } from "./saved-progress.ts";
import type { StoreWriter } from "./store.ts";
import { maxStrikes, strikesForSuspicion } from "./suspects.ts";

/** Keeps an open request in the store, so that the next process can go on with it. */
export class RequestKeeper implements Saveable {
  readonly isRecovered: boolean;
  readonly #request: Request;
  readonly #document: Document;
  readonly #keeper: EnsembleKeeper;
  #output: Record<string, unknown> | undefined;
  #wasWritten: boolean;
  #hasProgressed = false;
  /** The deaths in earlier processes. While any work is on trial, the store has one more. */
  #strikes = 0;
  #onTrial = 0;
  /** What a failed last commit would have saved. A later try must not save the request as being stopped leaves it. */
  #last: Json | undefined;
  /** What ends each trial, by the turn or the set-up that it is for. */
  #trials: Map<object, () => void> | undefined;

  constructor(request: Request, document: Document, keeper: EnsembleKeeper) {
    this.#request = request;
    this.#document = document;
    this.#keeper = keeper;
    this.isRecovered = !document.isEmpty;
    this.#wasWritten = this.isRecovered;
  }

  get key(): string {
    return this.#document.key;
  }

  /** Takes up what an earlier process left. Returns the dispatches to post, or nothing if the request has yet to begin. */
  restore({ acceptedAt, strikes, progress }: SavedRequest, refusal: TroupeError | undefined): Dispatch[] | undefined {
    const request = this.#request;
    request.acceptedAt = acceptedAt;
    this.#strikes = strikes;
    const goesOn = progress && !canBeginAgain(request, progress, this.#keeper) ? progress : undefined;
    if (goesOn) restoreLedger(request, goesOn);
    const failure =
      refusal ??
      request.conversation.reason ??
      (strikes >= maxStrikes ? killsTheProcess(strikes) : goesOn && whyUnfit(request, goesOn, this.#keeper));
    if (failure) request.fail(failure);
    return failure ? [] : goesOn && restoreProgress(request, goesOn);
  }

  mark(): void {
    if (this.#request.open && this.#request.conversation.keeper?.isKept) this.#keeper.journal.mark(this);
  }

  /** Saves what it has achieved, and resolves when that has been tried. */
  progressed(): Promise<void> | undefined {
    this.#hasProgressed = true;
    this.#strikes = 0;
    this.#endTrials();
    this.mark();
    return this.#keeper.journal.safe();
  }

  /** What a turn must wait for. No work is done for a request that is not on disk, and after a crash, none that is not counted. */
  beforeTurn(turn: object): Promise<void> | undefined {
    // A finished turn may have recorded no step, and would be lost if the next one killed the process.
    if (!this.isRecovered && this.#hasProgressed) return this.#keeper.journal.safe();
    if (!this.isRecovered) return this.#wasWritten ? undefined : this.#keeper.journal.committed();
    return this.#beginTrial(turn);
  }

  /** For work that got through but is no progress, since the next process would repeat it. */
  endTrial(work: object): void {
    this.#trials?.get(work)?.();
    this.#trials?.delete(work);
  }

  async answerFor(setUp: () => Promise<void>): Promise<void> {
    if (this.isRecovered) await this.#beginTrial(setUp);
    await setUp().finally(() => this.endTrial(setUp));
  }

  settled(): void {
    this.#endTrials();
    if (!this.#request.conversation.keeper?.isKept) return;
    this.#keeper.journal.unmark(this);
    if (this.#wasWritten) this.#keeper.journal.erase(this.key);
  }

  save(writer: StoreWriter): void {
    this.#document.save(writer, this.#last ?? this.#describe());
  }

  saved(): void {
    this.#wasWritten = true;
  }

  saveFailed(): void {
    this.#document.saveFailed();
    if (this.#request.conversation.keeper?.isClosing) this.#last ??= snapshot(this.#describe());
  }

  #describe(): SavedRequest {
    const request = this.#request;
    const { signal: _, output, ...options } = request.options;
    if (output) this.#output ??= request.conversation.ensemble.services.describeOutput(output);
    return {
      kind: request.kind,
      prompt: request.view.prompt,
      options: { ...options, messages: options.messages && [...options.messages], output: this.#output },
      acceptedAt: request.acceptedAt,
      strikes: this.#keeper.closing ? 0 : this.#strikes + Math.min(this.#onTrial, 1),
      progress: request.begun || request.kind === "own" ? saveProgress(request, this.#keeper) : undefined,
    };
  }

  #endTrials(): void {
    for (const work of this.#trials?.keys() ?? []) this.endTrial(work);
  }

  async #beginTrial(work: object): Promise<void> {
    const ended = new Promise<void>((end) => {
      this.#trials ??= new Map();
      this.#trials.set(work, end);
    });
    if (this.#strikes >= strikesForSuspicion)
      await this.#keeper.quarantine.enter(this.#request.conversation.clock, ended);
    this.#countTrial(1);
    void ended.then(() => this.#countTrial(-1));
    await this.#keeper.journal.safe();
  }

  #countTrial(change: 1 | -1): void {
    this.#onTrial += change;
    this.mark();
  }
}

function killsTheProcess(strikes: number): TroupeError {
  const message = `The process died ${strikes} times in a row while it worked on this request, so the request has been given up.`;
  return new TroupeError("agent_crashed", message);
}
