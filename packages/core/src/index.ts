export type { AddressRange } from "./address.ts";
export type { Approval, Decision, PendingCall } from "./approval.ts";
export {
  type Backend,
  type BackendOptions,
  defineBackend,
  isBackend,
  runBackend,
  sessionFormatOf,
  type Turn,
  type TurnTimer,
} from "./backend.ts";
export {
  type AgentContext,
  type Behavior,
  behaviorSchema,
  defineAgent,
  type NextMove,
  type SetUp,
  type TurnContext,
  type TurnOutcome,
} from "./behavior.ts";
export { type Budget, budgetSchema } from "./budget.ts";
export { abortable, type Clock, durationSchema, sleep, systemClock } from "./clock.ts";
export { addCost, type Cost, formatUsd, free, isUsd, parseUsd } from "./cost.ts";
export type { AgentDefinition, EnsembleDefinition, RestartPolicy } from "./definition.ts";
export type {
  ConversationRow,
  EnsembleRow,
  HistoryRow,
  RequestRow,
  Store,
  StoreReader,
  StoreWriter,
} from "./durable/store.ts";
export { historyPage } from "./durable/stored-history.ts";
export { createEngine, type EngineOptions } from "./engine/engine.ts";
export type { WrapBackend } from "./engine/lifecycle.ts";
export { whyUnavailable, whyUnpriced } from "./engine/preflight.ts";
export { type ErrorCode, type ErrorDetails, type ErrorJson, errorCodes, messageOf, TroupeError } from "./error.ts";
export type { BackendEvent, MemberEvent, ProgressEvent, ResultEvent, StreamEvent } from "./events.ts";
export { counterpartOf } from "./foreign-keys.ts";
export { functionOption } from "./function-option.ts";
export { assertJson, cloneJson, isJson, isPlainObject, type Json } from "./json.ts";
export { type Limits, limitsSchema } from "./limits.ts";
export { loadDependency } from "./load-dependency.ts";
export { compareNames, listNames, nameSchema, normalizeName } from "./name.ts";
export { nestedBackend } from "./nested.ts";
export { type Op, ops } from "./ops.ts";
export type { Outage } from "./outage.ts";
export type { OutputSpec } from "./output.ts";
export { describeValue, parseInput } from "./parse-input.ts";
export {
  type Attachment,
  attachmentsOf,
  type Message,
  type Prompt,
  type PromptInput,
  type PromptPart,
  textOf,
  withAttachments,
} from "./prompt.ts";
export {
  type Answer,
  type Citation,
  type Outcome,
  type PartialWork,
  parseReply,
  type Reply,
  type StopReason,
  type TurnSummary,
} from "./reply.ts";
export type { ConversationOption, Overrides, PageOptions, RequestOptions, WaitOptions } from "./request-options.ts";
export { parseHistoryOptions } from "./request-options.ts";
export { advice, nearest } from "./spelling.ts";
export type {
  AgentPhase,
  AgentStatus,
  HistoryEntry,
  Page,
  RequestRecord,
  Status,
  ToolCall,
  TurnRecord,
} from "./status.ts";
export {
  type AnyStrategy,
  type ConversationInfo,
  type ConversationScope,
  copiesOf,
  type Declaration,
  defineStrategy,
  type HistoryMode,
  isStrategy,
  type Member,
  type Reduction,
  type ReportProblem,
  type RequestScope,
  type Role,
  type Strategy,
  type StrategyRequest,
} from "./strategy.ts";
export type { TelemetryEvents } from "./telemetry.ts";
export { dependenciesOf, reachOf, topologyProblems } from "./topology.ts";
export type {
  Drained,
  DrainedTell,
  Finished,
  HostedTroupe,
  Polled,
  ReplyFor,
  Shelf,
  StreamFor,
  Troupe,
} from "./troupe.ts";
export { addUsage, noUsage, type Usage } from "./usage.ts";
