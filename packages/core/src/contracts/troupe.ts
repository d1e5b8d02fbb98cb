import type { TelemetryEvents } from "../contracts/telemetry.ts";
import type { TroupeError } from "../values/error.ts";
import type { OutputSpec, ParsedBy } from "../values/output.ts";
import type { PromptInput } from "../values/prompt.ts";
import type { Outcome, Reply } from "../values/reply.ts";
import type { Approval, Decision } from "./approval.ts";
import type { ApprovalFilter } from "./approval-filter.ts";
import type { MemberEvent } from "./events.ts";
import type { ConversationOption, ForkOptions, PageOptions, RequestOptions, WaitOptions } from "./request-options.ts";
import type { HistoryEntry, Page, RequestRecord, Status } from "./status.ts";

export type Finished = { token: string } & Outcome;
export type Polled = Finished | { token: string; status: "pending" };

export type DrainedTell =
  { token: string; text: string; error?: undefined } | { token: string; text?: undefined; error: TroupeError };

/** `missed` counts the tells whose results expired before they were collected. It is not enumerable. */
export type Drained = DrainedTell[] & { readonly missed: number };

/** The type of a reply. If the request has an `output` schema, `parsed` is present and has the schema's type. */
export type ReplyFor<Output> = [Output] extends [never] ? Reply : Reply & { parsed: ParsedBy<Output> };

export type StreamFor<Output> = AsyncIterableIterator<
  MemberEvent | { type: "reply"; token: string; reply: ReplyFor<Output> }
>;

/** Runs ensembles, which you address by name. Every method fails with a `TroupeError`. */
export interface Troupe<Spec = { name: string }> extends AsyncDisposable {
  /** Starts an ensemble. `spec` is an entry of a config's `ensembles`, plus a `name`. */
  start(spec: Spec): Promise<void>;
  /** Stops and removes an ensemble. Its open requests fail as `stopped`. */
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
  /** Yields a request's events, then its reply. The first read sends the prompt. Leaving the loop cancels the request. */
  stream<Output extends OutputSpec = never>(
    name: string,
    prompt: PromptInput,
    options?: RequestOptions<Output>,
  ): StreamFor<Output>;
  /** Sends a prompt without waiting for the reply. Returns the request's token once the request is accepted. */
  tell(name: string, prompt: PromptInput, options?: RequestOptions): Promise<string>;

  /** Returns a request's outcome, or `pending`, without waiting. The result stays available to `inbox` and `drain`. */
  poll(name: string, token: string): Promise<Polled>;
  /** Waits for a request's reply. A timeout or an abort ends only the wait, and the request keeps running. */
  wait(name: string, token: string, options?: WaitOptions): Promise<Reply>;
  /**
   * Yields a request's events from its start, with past deltas merged, then each new one, and then its reply. Any number
   * may watch, and leaving cancels nothing. For a settled request, the events come from its record.
   */
  watch(name: string, token: string, options?: Pick<WaitOptions, "signal">): StreamFor<never>;
  /** Returns the finished tells that have not been collected yet, and marks them as collected. Does not wait. */
  inbox(name: string, options?: ConversationOption): Promise<Finished[]>;
  /** Waits for the tells accepted so far, and collects them in order. On a timeout, collects only the finished tells. */
  drain(name: string, options?: ConversationOption & WaitOptions): Promise<Drained>;
  /** Cancels a request. Returns whether the request was still open. */
  cancel(name: string, token: string): Promise<boolean>;

  /**
   * Sends an event to the flows in an open request, which take it with `waitForEvent`. An event that comes early is kept.
   * Fails as `not_found` if the request is not open, and as `invalid_input` if a waiting flow's schema refuses the payload.
   */
  sendEvent(name: string, token: string, type: string, payload?: unknown): Promise<void>;
  /** Sends a JSON event to the strategy, which by default passes it to its members' behaviors. */
  notify(name: string, event: unknown, options?: ConversationOption): Promise<void>;
  /** Ends the running turns as `cancelled`. Queued turns then run as usual. */
  interrupt(name: string, options?: ConversationOption): Promise<void>;
  /** Resumes a halted conversation or agent, and restarts agents that are down. */
  resume(name: string, options?: ConversationOption): Promise<void>;
  /** Forgets the conversation. Its open requests fail as `cancelled`. */
  reset(name: string, options?: ConversationOption): Promise<void>;

  /** Copies a conversation to the new id `to`. With `before`, the copy is the conversation as it was before that request. */
  fork(name: string, options: ForkOptions): Promise<void>;

  /** Returns the ensemble's phase, queue, agents and spending. With `conversation`, covers only that conversation. */
  status(name: string, options?: ConversationOption): Promise<Status>;
  /** The conversation's settled requests, oldest first. */
  history(name: string, options?: ConversationOption & PageOptions): Promise<Page<HistoryEntry>>;
  /** The ids of the ensemble's conversations. */
  conversations(name: string, options?: PageOptions): Promise<Page<string>>;

  /** Returns the record of an open or settled request in any conversation, for as long as that record is kept. */
  request(name: string, token: string): Promise<RequestRecord>;
  /** The ensemble's requests, open and settled, newest first. */
  requests(name: string, options?: PageOptions): Promise<Page<RequestRecord>>;

  /** The tool calls that wait for `decide`, in all ensembles and conversations. */
  approvals(): Promise<Approval[]>;
  /** The tool calls that wait for `decide`, and that match every key of `filter`. */
  approvals(filter: ApprovalFilter | undefined): Promise<Approval[]>;
  /** Approves or denies the tool call with this approval `id`. Fails as `not_found` if the call is no longer waiting. */
  decide(id: string, decision: Decision): Promise<void>;

  /** Subscribes to a telemetry event. Returns a function that unsubscribes. */
  on<Name extends keyof TelemetryEvents>(event: Name, listener: (event: TelemetryEvents[Name]) => unknown): () => void;
  /** Gives open requests `graceMs` to finish, then fails them as `stopped`. */
  close(options?: { graceMs?: number }): Promise<void>;
}

/** A key-value store of small JSON values, for a service built on a troupe. Entries are stored and pruned like results. */
export interface Shelf {
  get(key: string): Promise<unknown>;
  /** Stores a value. `undefined` deletes the entry. */
  set(key: string, value: unknown): Promise<void>;
}

/** `Shelf` is the earlier name of the same type. */
export type KeyValueStore = Shelf;

/** A troupe that a server can be built on. */
export interface HostedTroupe<Spec = { name: string }> extends Troupe<Spec> {
  /** Returns a view for one tenant. No other tenant sees its conversations, tokens, approvals, telemetry or `kv` entries. */
  forTenant(tenant: string): HostedTroupe<Spec>;
  readonly kv: KeyValueStore;
  /** The earlier name of `kv`. */
  readonly shelf: Shelf;
  /** Why the troupe cannot take new requests now, for a readiness check: it is closing, or its store is unhealthy. */
  whyUnready?(): Promise<TroupeError | undefined>;
}
