import { leaseLost } from "../persistence/unit-of-work.ts";
import { isWithinShare, Tally } from "../platform/tally.ts";
import { type Command, onlyReads } from "../store/commands.ts";
import { jsonText } from "../store/json-edits.ts";
import { conversationDocumentKey } from "../store/keys.ts";
import { isHeldElsewhere } from "../store/lease-held.ts";
import type { Hold, SentCommand } from "../store/shared-store.ts";
import type { ConversationKey } from "../store/store.ts";
import { type AddressRange, everyAddress, isIn, partsOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import { valueIn } from "./messages.ts";
import type { OpenCalls } from "./open-calls.ts";
import type { ReplicaParts } from "./parts.ts";

/** The most calls that may wait for a lease or for another replica's answer. */
const maxWaiting = 10_000;
/** A smaller call is not refused for lack of memory, so that a full replica still takes a `cancel` or a decision. */
const largeCallBytes = 4096;
/** If this replica cannot run the ensemble, nobody may be left to answer, so the wait is limited. */
const longestWaitForOthersMs = 60_000;

/** The calls to one conversation that are waiting. They all go to the same place, which keeps them in order. */
interface Route {
  id: string;
  calls: number;
  /** Nothing if the calls are to be forwarded. */
  hold: Promise<Hold | undefined>;
}

/** Decides where a call to a conversation runs: here if this replica has or can take the lease, and otherwise at its owner. */
export class Router {
  readonly #parts: ReplicaParts;
  readonly #calls: OpenCalls;
  readonly #routes = new Map<string, Route>();
  readonly #waiting = new Map<Promise<unknown>, ConversationKey>();
  readonly #waitingCount = new Tally();

  constructor(parts: ReplicaParts, calls: OpenCalls) {
    this.#parts = parts;
    this.#calls = calls;
  }

  /**
   * Resolves when the calls so far have been performed, and what they changed here is committed. With `ensemble` and `range`
   * it waits only for those conversations' calls, so that a slow owner of another one holds nobody up.
   */
  async earlierCalls(ensemble?: string, range: AddressRange = everyAddress): Promise<void> {
    const calls: Promise<unknown>[] = [];
    for (const [call, key] of this.#waiting)
      if ((ensemble === undefined || key.ensemble === ensemble) && isIn(range, key.address)) calls.push(call);
    if (calls.length > 0) await Promise.allSettled(calls);
    await this.#parts.unitOfWork.commitNow();
  }

  /**
   * Calls `here` under the conversation's lease, or else `there`. Calls to one conversation begin in the order made.
   * `input` is what the call keeps in memory while it waits.
   */
  route<Value>(
    key: ConversationKey,
    here: (hold: Hold) => Promise<Value>,
    there: () => Promise<Value>,
    input: unknown,
  ): Promise<Value> {
    const id = conversationDocumentKey(key);
    const isFree = !this.#routes.has(id) && this.#parts.runnable(key.ensemble);
    const hold = isFree && this.#parts.store.hold(key);
    if (hold) return here(hold).finally(hold.release);
    const { tenant } = partsOf(key.address);
    if (!isWithinShare(this.#waitingCount.of(tenant), this.#waiting.size, maxWaiting)) {
      const message = `${maxWaiting} calls are waiting for the store or for other replicas. Try again later.`;
      return Promise.reject(new TroupeError("overloaded", message));
    }
    const { memory } = this.#parts.services;
    // A forwarded call is in memory a second time, as text.
    let bytes = 2 * heapSizeOf(input);
    try {
      if (bytes > largeCallBytes) memory.admit(tenant, bytes, "event");
    } catch (refusal) {
      return Promise.reject(refusal);
    }
    memory.held.add(tenant, bytes);
    const releaseBytes = () => {
      memory.held.add(tenant, -bytes);
      bytes = 0;
    };
    // The engine counts the input by itself once it has the call.
    const handOver = (taken: Hold) => {
      releaseBytes();
      return here(taken);
    };
    const route = this.#routes.get(id) ?? { id, calls: 0, hold: this.#take(key) };
    this.#routes.set(id, route);
    route.calls++;
    const call = this.#follow(route, key, handOver, there).finally(() => {
      this.#waiting.delete(call);
      this.#waitingCount.add(tenant, -1);
      releaseBytes();
    });
    this.#waitingCount.add(tenant, 1);
    this.#waiting.set(call, key);
    return call;
  }

  /** Performs a command wherever its conversation is, and returns its value once its effects are committed. */
  perform<Value = void>(key: ConversationKey, command: Command): Promise<Value> {
    const there = async () => valueIn<Value>(await this.send(key, command).answer);
    const here = async ({ lost }: Hold) => {
      let value: unknown;
      try {
        value = await this.#parts.handle(key, command);
      } catch (error) {
        if (isHeldElsewhere(error)) return there();
        if (!lost.aborted) throw error;
      }
      await this.#parts.unitOfWork.committed();
      // The caller knows the type of its command's value.
      if (!lost.aborted) return value as Value;
      if (onlyReads(command)) return there();
      throw leaseLost();
    };
    return this.route(key, here, there, command);
  }

  /** Like the store's `send`, but the answer always settles: it rejects if the command is withdrawn, or the troupe closes. */
  send(key: ConversationKey, command: Command, onMessage: (message: string) => void = () => {}): SentCommand {
    const sent = this.#parts.store.send(key, jsonText(command), onMessage);
    let reject = (_error: TroupeError) => {};
    const answer = new Promise<string>((resolve, fail) => {
      reject = fail;
      sent.answer.then(resolve, fail);
    });
    const giveUp = (error: TroupeError) => {
      sent.withdraw();
      reject(error);
    };
    const isWatch = command.type === "watch";
    // A cancel stays in the store at a close, because its request would otherwise run on for nobody.
    const endCall = this.#calls.add(command.type === "cancel" ? reject : giveUp, !isWatch);
    const needsLimit = !isWatch && !this.#parts.runnable(key.ensemble);
    const endLimit = needsLimit ? this.#limitWait(key.ensemble, command.type === "stream", giveUp) : undefined;
    const end = () => {
      endCall();
      endLimit?.();
    };
    answer.then(end, end);
    return { answer, withdraw: () => giveUp(new TroupeError("cancelled", "The command was withdrawn.")) };
  }

  async #follow<Value>(
    route: Route,
    key: ConversationKey,
    here: (hold: Hold) => Promise<Value>,
    there: () => Promise<Value>,
  ): Promise<Value> {
    let taken: Hold | undefined;
    try {
      taken = await route.hold;
      const hold = taken && this.#parts.store.hold(key);
      // `here` is not awaited, because the engine keeps the order from now on. A forwarded call keeps it until it is answered.
      return hold ? here(hold).finally(hold.release) : await there();
    } finally {
      if (--route.calls === 0) {
        this.#routes.delete(route.id);
        taken?.release();
      }
    }
  }

  async #take(key: ConversationKey): Promise<Hold | undefined> {
    const { store, lifecycle, unitOfWork } = this.#parts;
    if (!this.#parts.runnable(key.ensemble) && lifecycle.phase !== "closed") {
      const isReported = await this.#parts.isReported(key.ensemble);
      // The ensemble may have started here during that read.
      if (isReported && !this.#parts.runnable(key.ensemble)) return undefined;
    }
    // This throws for an unknown name. An ensemble that cannot run anywhere gets the call here, and says why.
    lifecycle.running(key.ensemble);
    return unitOfWork.read(() => store.take(key));
  }

  /**
   * Calls `giveUp` if no answer comes in time, and returns the function that stops the timer. A stream is answered only when
   * its request has settled, so it is waited for as long as some replica runs the ensemble.
   */
  #limitWait(ensemble: string, isStream: boolean, giveUp: (error: TroupeError) => void): () => void {
    let isOver = false;
    const startTimer = () => this.#parts.services.clock.after(longestWaitForOthersMs, check, { keepAlive: false });
    const check = async (): Promise<void> => {
      const keepsWaiting = isStream && (await this.#parts.isReported(ensemble).catch(() => false));
      if (isOver) return;
      const message = `"${ensemble}" does not run on this replica, and no other has answered for it. Try again later.`;
      if (keepsWaiting) stopTimer = startTimer();
      else giveUp(new TroupeError("timeout", message));
    };
    let stopTimer = startTimer();
    return () => {
      isOver = true;
      stopTimer();
    };
  }
}
