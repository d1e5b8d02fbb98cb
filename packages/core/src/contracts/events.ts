import type { Cost } from "../values/cost.ts";
import type { TroupeError } from "../values/error.ts";
import type { Citation, Reply, StopReason } from "../values/reply.ts";
import type { Usage } from "../values/usage.ts";
import type { Approval } from "./approval.ts";

/** What a backend reports while it works. */
export type ProgressEvent =
  /** A preview of the answer. `final` marks text that is already known to be part of the reply. */
  | { type: "text"; text: string; final?: boolean }
  | { type: "reasoning"; text: string }
  /** Structured output as far as it has been written. `value` is not copied, so it must not change afterwards. */
  | { type: "partial"; value: unknown }
  /** Withdraws the text and reasoning of this step, which is being tried again. */
  | { type: "discard" }
  /**
   * `providerExecuted` marks a tool that the provider runs within a model call, such as a web search. The step goes on
   * after such a call, so the text before it and the text after it belong to one answer.
   */
  | { type: "tool_use"; id: string; name: string; input: unknown; providerExecuted?: boolean }
  | { type: "tool_result"; id: string; output: unknown; isError: boolean; providerExecuted?: boolean }
  /** What one model call used. These add up; without `cost`, the price is unknown. */
  | { type: "usage"; usage: Usage; cost?: Cost | null }
  | { type: "warning"; message: string };

export interface ResultEvent {
  type: "result";
  /** The authority: deltas are only a preview of it. */
  text: string;
  parsed?: unknown;
  stopReason?: StopReason;
  citations?: Citation[];
  details?: unknown;
  /** The model that answered, as the provider names it. */
  model?: string;
  /** The provider's id for the response that holds the answer. */
  responseId?: string;
}

interface ErrorEvent {
  type: "error";
  error: TroupeError;
}

/** A turn is any number of progress events, then exactly one `result` or `error`. */
export type BackendEvent = ProgressEvent | ResultEvent | ErrorEvent;

export type TurnEvent = BackendEvent | { type: "approval"; approval: Approval };

interface EventSource {
  token: string;
  /** A nested member has a path: `review/a`. */
  agent: string;
  /** Counts the turns of the request, from 1. */
  turn: number;
  /** Counts the model calls of the turn, from 1. */
  step: number;
}

export type MemberEvent = TurnEvent & EventSource;

export type StreamEvent<Parsed = unknown> = MemberEvent | { type: "reply"; token: string; reply: Reply<Parsed> };
