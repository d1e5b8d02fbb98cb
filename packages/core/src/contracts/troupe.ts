import type { TelemetryEvents } from "../contracts/telemetry.ts";
import type { TroupeError } from "../values/error.ts";
import type { OutputSpec, ParsedBy } from "../values/output.ts";
import type { PromptInput } from "../values/prompt.ts";
import type { Outcome, Reply } from "../values/reply.ts";
import type { Approval, Decision } from "./approval.ts";
import type { MemberEvent } from "./events.ts";
import type { ConversationOption, PageOptions, RequestOptions, WaitOptions } from "./request-options.ts";
import type { HistoryEntry, Page, RequestRecord, Status } from "./status.ts";

export type Finished = { token: string } & Outcome;
export type Polled = Finished | { token: string; status: "pending" };

export type DrainedTell =
  { token: string; text: string; error?: undefined } | { token: string; text?: undefined; error: TroupeError };

/** `missed` counts the tells whose results expired before they were collected. It is not enumerable. */
export type Drained = DrainedTell[] & { readonly missed: number };

/** With an `output` schema, `parsed` is there and has its type. */
export type ReplyFor<Output> = [Output] extends [never] ? Reply : Reply & { parsed: ParsedBy<Output> };

export type StreamFor<Output> = AsyncIterableIterator<
  MemberEvent | { type: "reply"; token: string; reply: ReplyFor<Output> }
>;

/** Ensembles, addressed by name. Failures are `TroupeError`s. */
export interface Troupe<Spec = { name: string }> extends AsyncDisposable {
  /** Starts an ensemble: an entry of a config, plus its `name`. */
  start(spec: Spec): Promise<void>;
  /** Fails the ensemble's open requests as `stopped`, and forgets it. */
  stop(name: string): Promise<void>;
  /** The ensembles' names, sorted. */
  list(): Promise<string[]>;

  /**
   * Sends a prompt to the ensemble `name`, and waits for the reply, through any approvals that it needs.
   *
   * @example
   * const { text } = await troupe.ask("support", "Where is my order?", { conversation: "user:17" });
   */
  ask<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): Promise<ReplyFor<Output>>;
  /** Submits on the first read, and ends with the reply. Leaving the loop cancels the request. */
  stream<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): StreamFor<Output>;
  /** Gives the token once the request is accepted. */
  tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string>;

  /** Looks at a request, and consumes nothing. */
  poll(name: string, token: string): Promise<Polled>;
  /** Giving up stops the waiting, not the work. */
  wait(name: string, token: string, options?: WaitOptions): Promise<Reply>;
  /** Collects the finished tells, each once, without waiting. */
  inbox(name: string, options?: ConversationOption): Promise<Finished[]>;
  /** Waits for the tells accepted so far and collects them in the order told; at the timeout, those finished. */
  drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained>;
  /** Whether the request was still open. */
  cancel(name: string, token: string): Promise<boolean>;

  /** Sends a JSON event to the strategy, which by default passes it to its members' behaviors. */
  notify(name: string, event: unknown, options?: ConversationOption): Promise<void>;
  /** Ends the running turns as `cancelled`. Waiting ones go on. */
  interrupt(name: string, options?: ConversationOption): Promise<void>;
  /** Lifts a halt, and brings back agents that are down. */
  resume(name: string, options?: ConversationOption): Promise<void>;
  /** Forgets the conversation. Its open requests fail as `cancelled`. */
  reset(name: string, options?: ConversationOption): Promise<void>;

  /** Its phase, queue, agents and spending; with `conversation`, those of that one alone. */
  status(name: string, options?: ConversationOption): Promise<Status>;
  /** The conversation's settled requests, oldest first. */
  history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>>;
  /** The ids of its conversations. */
  conversations(name: string, options?: PageOptions): Promise<Page<string>>;

  /** One request, in whatever conversation, for as long as it is on record. */
  request(name: string, token: string): Promise<RequestRecord>;
  /** The ensemble's requests, open and settled, newest first. */
  requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>>;

  /** The tool calls that wait for `decide`, in all ensembles and conversations. */
  approvals(): Promise<Approval[]>;
  /** Answers the approval with this `id`. One that no longer waits is `not_found`. */
  decide(id: string, decision: Decision): Promise<void>;

  /** Returns the function that unsubscribes. */
  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void;
  /** Gives open requests `graceMs` to finish, then fails them as `stopped`. */
  close(options?: { graceMs?: number }): Promise<void>;
}

/** Small JSON values by key, for a service built on a troupe. They are kept in its store, and pruned like results. */
export interface Shelf {
  get(key: string): Promise<unknown>;
  /** `undefined` deletes. */
  set(key: string, value: unknown): Promise<void>;
}

/** `Shelf` is the earlier name of the same type. */
export type KeyValueStore = Shelf;

/** A troupe that a server can be built on. */
export interface HostedTroupe<Spec = { name: string }> extends Troupe<Spec> {
  /** The same ensembles, with conversations, tokens, approvals, telemetry and key-value entries that no other tenant can see. */
  forTenant(tenant: string): HostedTroupe<Spec>;
  readonly kv: KeyValueStore;
  /** The earlier name of `kv`. */
  readonly shelf: Shelf;
}
