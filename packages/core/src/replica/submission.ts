import { createHash, randomUUID } from "node:crypto";
import { Activity } from "../agent/activity.ts";
import { abortError, whenGivenUp } from "../contracts/giving-up.ts";
import { type CheckedOptions, defaultConversation } from "../contracts/request-options.ts";
import { hasUnsetConversation } from "../contracts/unset-conversation.ts";
import { Request } from "../conversation/request.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { assertHonoured } from "../engine/preflight.ts";
import { replyOf } from "../local/collecting.ts";
import type { StreamSink } from "../local/event-stream.ts";
import { submit } from "../local/submit.ts";
import { abortable, at } from "../platform/clock.ts";
import type { Command } from "../store/commands.ts";
import { isHeldElsewhere } from "../store/lease-held.ts";
import type { SentCommand } from "../store/shared-store.ts";
import type { ConversationKey } from "../store/store.ts";
import { addressOf, everyAddress } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome, Reply } from "../values/reply.ts";
import { revalidated } from "../values/revalidate.ts";
import { holdsSecret } from "../values/secrets.ts";
import { EventReader } from "./event-reader.ts";
import { onLocalEvent, onLocalOutcome } from "./local-outcome.ts";
import { type Accepted, type RelayMessage, valueIn } from "./messages.ts";
import type { OpenCalls } from "./open-calls.ts";
import type { ReplicaParts } from "./parts.ts";
import { Requests, relayed } from "./requests.ts";
import type { Router } from "./router.ts";

/** The request's owner enforces `timeoutMs`. The caller gives up this much later, in case the request has no owner. */
const timeoutSlackMs = 5000;
/** A replica that keeps losing its leases fails the call as retryable, so that the caller can try another. */
const maxPlacements = 3;

export interface SubmissionParts {
  parts: ReplicaParts;
  router: Router;
  calls: OpenCalls;
}

/** One call of `ask`, `stream` or `tell`. It has the request accepted, here or by the owner, and follows it from owner to owner. */
export class Submission {
  readonly #parts: ReplicaParts;
  readonly #router: Router;
  readonly #calls: OpenCalls;
  readonly #name: string;
  /** Kept, because the engine forgets its ensembles when it closes, and the call may go on for the rest of the grace. */
  readonly #ensemble: Ensemble | undefined;
  readonly #prompt: Prompt;
  readonly #options: CheckedOptions;
  /** Aborts when the caller gives up, or the troupe closes. */
  readonly #givenUp = new AbortController();
  #type: "ask" | "stream" | "tell" = "tell";
  #reader: EventReader | undefined;
  /** Set if the request was accepted in this process. */
  #local: { request: Request; outcome: Promise<Outcome | undefined> | undefined } | undefined;
  /** The command of a forwarded stream, once the owner has accepted its request. */
  #relay: SentCommand | undefined;

  constructor({ parts, router, calls }: SubmissionParts, name: string, prompt: Prompt, options: CheckedOptions) {
    this.#parts = parts;
    this.#router = router;
    this.#calls = calls;
    this.#name = name;
    this.#ensemble = parts.started(name);
    this.#prompt = prompt;
    this.#options = options;
  }

  async tell(): Promise<string> {
    const end = this.#watchCaller();
    const accepted = await this.#accept().finally(end);
    if (this.#options.signal && !accepted.isRepeat) void this.#watchSignal(accepted);
    return accepted.token;
  }

  /** A tell's signal can cancel the request until it settles, on whichever replica that is. */
  async #watchSignal(accepted: Accepted): Promise<void> {
    const giveUp = (error: TroupeError) => this.#givenUp.abort(error);
    const { signal } = this.#options;
    const ends = [
      this.#calls.add(giveUp, false),
      whenGivenUp(this.#parts.services.clock, { signal }, this.#subject, giveUp),
    ];
    await this.#outcome(accepted).catch(() => {});
    for (const end of ends) end();
  }

  async ask(sink?: StreamSink): Promise<Reply> {
    this.#type = sink ? "stream" : "ask";
    this.#reader = sink && new EventReader(sink);
    const end = this.#watchCaller();
    sink?.onLeave((reason) => {
      this.#local?.request.cancel(reason);
      this.#givenUp.abort(reason);
    });
    try {
      const accepted = await this.#accept();
      const local = await this.#local?.outcome;
      return local ? replyOf(local) : await revalidated(replyOf(await this.#outcome(accepted)), this.#options.output);
    } finally {
      this.#relay?.withdraw();
      end();
    }
  }

  get #subject(): string {
    return `The request to "${this.#name}"`;
  }

  /** Makes the call give up at the caller's signal, at its time limit or at a close. Returns the function that undoes this. */
  #watchCaller(): () => void {
    const { lifecycle, services } = this.#parts;
    const { signal, timeoutMs, delayMs = 0 } = this.#options;
    // During the grace period of `close`, only agents may send requests, since their open work may depend on that.
    if (this.#calls.graceEndsAt !== undefined && (lifecycle.phase === "closed" || !Activity.current()))
      throw new TroupeError("stopped", "The troupe has been closed. Create another.");
    if (signal?.aborted) throw abortError(signal, this.#subject);
    const giveUp = (error: TroupeError) => this.#givenUp.abort(error);
    const overdue = () =>
      giveUp(new TroupeError("timeout", `${this.#subject} did not finish within its timeoutMs of ${timeoutMs}.`));
    const ends = [
      this.#calls.add(giveUp, true),
      signal && whenGivenUp(services.clock, { signal }, this.#subject, giveUp),
      timeoutMs !== undefined &&
        at(services.clock, services.clock.now() + delayMs + timeoutMs + timeoutSlackMs, overdue),
    ];
    return () => {
      for (const end of ends) if (end) end();
    };
  }

  async #accept(): Promise<Accepted> {
    const accepting = this.#placeUntilAccepted();
    const { signal } = this.#givenUp;
    signal.addEventListener("abort", () => accepting.then((accepted) => this.#cancel(accepted)).catch(() => {}));
    return abortable(accepting, signal);
  }

  /** If the lease is lost before the request's first commit, the store does not have the request, so it is sent again. */
  async #placeUntilAccepted(): Promise<Accepted> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#place();
      } catch (error) {
        const refusal = this.#local?.request.refusal;
        const wasLeaseLost = isHeldElsewhere(error) || (error === refusal && refusal?.code === "stopped");
        if (!wasLeaseLost || tries === maxPlacements) throw error;
        this.#local = undefined;
      }
    }
  }

  #place(): Promise<Accepted> {
    const { ephemeral, idempotencyKey } = this.#options;
    if (ephemeral && idempotencyKey === undefined && this.#parts.runnable(this.#name)) return this.#acceptHere();
    const key = this.#key();
    return this.#router.route(
      key,
      () => this.#acceptHere(),
      () => this.#forward(key),
      [this.#prompt, this.#options],
    );
  }

  /**
   * The conversation whose lease decides where the request is accepted. An ephemeral request has none yet, so it takes the
   * lease of an empty conversation that is named after its idempotency key. Two replicas then never both accept that key.
   */
  #key(): ConversationKey {
    const {
      ephemeral = false,
      idempotencyKey = randomUUID(),
      tenant,
      conversation = defaultConversation,
    } = this.#options;
    const digest = () => createHash("sha256").update(JSON.stringify(idempotencyKey)).digest("base64url");
    return { ensemble: this.#name, address: addressOf(tenant, ephemeral ? digest() : conversation), ephemeral };
  }

  async #acceptHere(): Promise<Accepted> {
    const { lifecycle, unitOfWork } = this.#parts;
    this.#givenUp.signal.throwIfAborted();
    const accepted = await submit(lifecycle, this.#name, this.#prompt, this.#options, {
      kind: this.#type === "tell" ? "tell" : "ask",
      attach: (request) => {
        const isAwaited = this.#type !== "tell";
        const outcome = isAwaited
          ? new Promise<Outcome | undefined>((done) => onLocalOutcome(request, done))
          : undefined;
        this.#local = { request, outcome };
        this.#reader?.begin([], []);
        if (this.#reader) onLocalEvent(request, this.#reader.push);
      },
    });
    await unitOfWork.committed();
    if (accepted.refusal) throw accepted.refusal;
    return { token: accepted.token, isRepeat: !(accepted instanceof Request) };
  }

  async #forward(key: ConversationKey): Promise<Accepted> {
    this.#givenUp.signal.throwIfAborted();
    const reader = this.#reader;
    if (!reader) return valueIn(await this.#router.send(key, this.#command()).answer);
    return new Promise((resolve, reject) => {
      const relay = this.#router.send(key, this.#command(), (text) => {
        const message: RelayMessage = JSON.parse(text);
        if (message.type !== "accepted") return reader.take(message);
        this.#relay = relay;
        resolve(message);
        // The command stays until now even if the caller has given up, because cancelling the request takes its token.
        if (this.#givenUp.signal.aborted) relay.withdraw();
      });
      relay.answer.then(valueIn).catch(reject);
    });
  }

  /** The options are checked before they are sent, because a refused override may be a key, which must not reach the store. */
  #command(): Command {
    const { conversation, ephemeral, tenant: _, signal: __, output, ...rest } = this.#options;
    if (this.#ensemble) assertHonoured(this.#ensemble, this.#options);
    else if (holdsSecret(rest.overrides))
      throw new TroupeError("invalid_input", "A request cannot override a key or a header. Put it in the config.");
    // A new ephemeral conversation has a lease apart from its command's, so a large commit may store it before the answer.
    if (ephemeral) rest.idempotencyKey ??= randomUUID();
    const unnamed = hasUnsetConversation(this.#options) ? "undefined" : undefined;
    return {
      type: this.#type,
      prompt: this.#prompt,
      options: { ...rest, output: output && this.#parts.services.describeOutput(output) },
      conversationOption: conversation === undefined ? unnamed : "named",
    };
  }

  async #outcome({ token, isRepeat }: Accepted): Promise<Outcome> {
    const { signal } = this.#givenUp;
    // The owner enforces only the first caller's timeout, so a caller that repeats a key needs a timer of its own.
    const limits = { timeoutMs: isRepeat ? this.#options.timeoutMs : undefined };
    const stopTimer = whenGivenUp(this.#parts.services.clock, limits, this.#subject, (why) => this.#givenUp.abort(why));
    try {
      if (this.#relay) await relayed(this.#relay, signal);
      const ensemble = this.#ensemble ?? (await this.#parts.readable(this.#name));
      return await new Requests(this.#parts, this.#router, ensemble, everyAddress).outcome(token, signal, this.#reader);
    } finally {
      stopTimer();
    }
  }

  /**
   * Cancels the request of a caller who has given up. A repeat cancels nothing, since the first caller may still wait. A close
   * leaves tells and keyed requests running, because their results can be fetched from another replica.
   */
  async #cancel({ token, isRepeat }: Accepted): Promise<void> {
    const isKept = this.#type === "tell" || this.#options.idempotencyKey !== undefined;
    if (isRepeat || (isKept && this.#calls.isClosed)) return;
    const { ephemeral = false, tenant, conversation = defaultConversation } = this.#options;
    const key = { ensemble: this.#name, address: addressOf(tenant, ephemeral ? token : conversation), ephemeral };
    const command = { type: "cancel", token } as const;
    await (this.#calls.isClosed ? this.#router.send(key, command).answer : this.#router.perform(key, command));
  }
}
