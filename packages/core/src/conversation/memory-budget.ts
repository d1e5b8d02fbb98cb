import { defaultMemoryBytes } from "../platform/heap-limit.ts";
import { isWithinShare, Tally } from "../platform/tally.ts";
import { TroupeError } from "../values/error.ts";
import type { Request } from "./request.ts";

/**
 * The part of the limit up to which each kind of input is accepted. A full troupe refuses new conversations first. It
 * takes events the longest, since they let waiting requests finish.
 */
const admittedUpTo = { conversation: 7 / 8, request: 15 / 16, event: 1 };
export type Admission = keyof typeof admittedUpTo;

/** Frees memory that is not needed for open work, until `isEnough` or there is none left. */
export type Reclaim = (isEnough: () => boolean) => void;

/** Counts the bytes that all the ensembles of an engine hold, and enforces `limits.maxMemoryBytes`. */
export class MemoryBudget {
  readonly limit: number;
  readonly held = new Tally();
  readonly #reclaim: Reclaim;

  constructor(limit: number | undefined, reclaim: Reclaim) {
    this.limit = limit ?? defaultMemoryBytes();
    this.#reclaim = reclaim;
  }

  /** The most that one call reads for its answer. Answers are not counted, since they are soon gone. */
  get maxAnswerBytes(): number {
    return this.limit / 4;
  }

  /** Counts `bytes` until the request settles or leaves memory. */
  hold(request: Request, bytes: number): void {
    if (!request.open) return;
    request.heldBytes += bytes;
    this.held.add(request.conversation.tenant, bytes);
  }

  holdUntil(end: Promise<void> | undefined, tenant: string | undefined, bytes: number): void {
    if (!end) return;
    this.held.add(tenant, bytes);
    void end.then(() => this.held.add(tenant, -bytes));
  }

  /** Returns how many bytes the request held. */
  release(request: Request): number {
    const bytes = request.heldBytes;
    request.heldBytes = 0;
    this.held.add(request.conversation.tenant, -bytes);
    return bytes;
  }

  /** Frees what can be freed if more than `part` of the limit would be in use with `bytes` more. */
  reclaimBeyond(part: number, bytes = 0): void {
    const most = this.limit * part - bytes;
    if (this.held.total <= most) return;
    // A little more is freed than is needed, so that the next calls do not each have to free something.
    this.#reclaim(() => this.held.total <= most - this.limit / 32);
  }

  /** Whether a tenant may add `bytes` within `part` of the limit, once what can be freed has been. */
  makeRoom(tenant: string | undefined, bytes: number, part: number): boolean {
    this.reclaimBeyond(part, bytes);
    return this.#fits(tenant, bytes, part);
  }

  /** Throws `overloaded` unless there is room. `keptBytes` are counted already, and have to stay for the input to be of use. */
  admit(tenant: string | undefined, bytes: number, kind: Admission, keptBytes = 0): void {
    const part = admittedUpTo[kind];
    const couldFit = bytes + keptBytes < this.limit * part;
    if (couldFit && this.makeRoom(tenant, bytes, part)) return;
    const limit = `the ${inWords(this.limit)} that limits.maxMemoryBytes allows`;
    const orRaise = "or raise that limit. Its default follows the heap's (--max-old-space-size).";
    const message = couldFit
      ? `Requests and conversations fill ${limit}. Try again later, reset finished conversations, ${orRaise}`
      : `This input and its conversation need ${inWords(bytes + keptBytes)} to run, which leaves too little of ${limit}. Send less, reset the conversation, ${orRaise}`;
    throw new TroupeError("overloaded", message, { retryable: couldFit });
  }

  /** Whether a tenant holds so much that its records and results may be dropped. A lone tenant always does. */
  readonly isOverShare = (tenant: string | undefined): boolean =>
    this.held.of(tenant) * this.held.tenantCount >= this.held.total ||
    (this.held.total >= this.limit && !this.#fits(tenant, 0, 1));

  #fits(tenant: string | undefined, bytes: number, part: number): boolean {
    return isWithinShare(this.held.of(tenant) + bytes, this.held.total + bytes, this.limit * part, this.limit / 2);
  }
}

const inWords = (bytes: number) => (bytes < 1e7 ? `${Math.ceil(bytes / 1024)} KB` : `${Math.ceil(bytes / 2 ** 20)} MB`);
