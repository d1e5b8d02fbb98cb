export type { Approval, Decision, PendingCall } from "./contracts/approval.ts";
export type { ApprovalFilter } from "./contracts/approval-filter.ts";
export {
  type Backend,
  type BackendOptions,
  defineBackend,
  type HandoffTool,
  isBackend,
  type RecalledStep,
  runBackend,
  sessionFormatOf,
  type Turn,
  type TurnClientTools,
  type TurnTimer,
} from "./contracts/backend.ts";
export {
  type AgentContext,
  type Behavior,
  behaviorSchema,
  defineAgent,
  type NextMove,
  type SetUp,
  type TurnContext,
  type TurnOutcome,
} from "./contracts/behavior.ts";
export { warningOfUnusedTools, withToolHistoryAsText } from "./contracts/client-tools.ts";
export type { AgentDefinition, EnsembleDefinition, RestartPolicy } from "./contracts/definition.ts";
export { delegationKeys } from "./contracts/delegation-key.ts";
export type { BackendEvent, MemberEvent, ProgressEvent, ResultEvent, StreamEvent } from "./contracts/events.ts";
export {
  type Flow,
  type FlowAnswer,
  type FlowAskOptions,
  type FlowEventOptions,
  type FlowStep,
  type FlowStepContext,
  flowStrategy,
} from "./contracts/flow.ts";
export { flowStepSchema } from "./contracts/flow-log.ts";
export { functionBackend } from "./contracts/function-member.ts";
export {
  defaultGuardTimeoutMs,
  type GuardAskOptions,
  type GuardContext,
  type GuardsDefinition,
  guardsSchema,
  type InputGuard,
  type OutputGuard,
  type OutputGuardContext,
} from "./contracts/guards.ts";
export { type Limits, limitsSchema, maxNesting } from "./contracts/limits.ts";
export { nestedBackend } from "./contracts/nested.ts";
export { type Op, ops } from "./contracts/ops.ts";
export type { Outage } from "./contracts/outage.ts";
export { type ReplicaLock, type Replicas, replicasOf } from "./contracts/replicas.ts";
export type {
  ConversationOption,
  ForkOptions,
  Overrides,
  PageOptions,
  RequestOptions,
  WaitOptions,
} from "./contracts/request-options.ts";
export { parseHistoryOptions } from "./contracts/request-options.ts";
export type {
  AgentPhase,
  AgentStatus,
  HistoryEntry,
  Page,
  RequestRecord,
  Status,
  ToolCall,
  TurnRecord,
} from "./contracts/status.ts";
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
} from "./contracts/strategy.ts";
export type { TelemetryEvents } from "./contracts/telemetry.ts";
export {
  dependenciesOf,
  innerNameOf,
  isInnerName,
  reachOf,
  topologyProblems,
  withInner,
} from "./contracts/topology.ts";
export type {
  Drained,
  DrainedTell,
  Finished,
  HostedTroupe,
  KeyValueStore,
  Polled,
  ReplyFor,
  Shelf,
  StreamFor,
  Troupe,
} from "./contracts/troupe.ts";
export type { WrapBackend } from "./engine/lifecycle.ts";
export { whyUnavailable, whyUnpriced } from "./engine/preflight.ts";
export { createEngine, type EngineOptions } from "./local/create-engine.ts";
export { abortable, type Clock, durationSchema, sleep, systemClock } from "./platform/clock.ts";
export { defaultMemoryBytes, heapLimitBytes } from "./platform/heap-limit.ts";
export { loadDependency } from "./platform/load-dependency.ts";
export { RoundRobin } from "./platform/round-robin.ts";
export { isWithinShare, Tally } from "./platform/tally.ts";
export { type ConversationBacklog, deferred } from "./store/deferred-backlog.ts";
export { EnsembleTotals } from "./store/ensemble-totals.ts";
export { conversationDocumentKey, conversationKeyOf, requestDocumentKey } from "./store/keys.ts";
export type { ConversationRow, EnsembleRow, HistoryRow, RequestRow, RowWrite, Write } from "./store/rows.ts";
export type {
  Catalog,
  Commit,
  ConversationKey,
  ConversationStore,
  Counters,
  Lease,
  Snapshot,
  StoredRequest,
  SuspendedRequests,
} from "./store/store.ts";
export type { StoreContents } from "./store/store-contents.ts";
export { historyPage } from "./store/stored-history.ts";
export type { AddressRange } from "./values/address.ts";
export { type Budget, budgetSchema } from "./values/budget.ts";
export {
  type ClientCall,
  type ClientTool,
  type ClientTools,
  clientCallSchema,
  clientToolsSchema,
} from "./values/client-tools.ts";
export { addCost, type Cost, formatUsd, free, isUsd, parseUsd } from "./values/cost.ts";
export {
  type ErrorCode,
  type ErrorDetails,
  type ErrorJson,
  errorCodes,
  messageOf,
  TroupeError,
} from "./values/error.ts";
export { counterpartOf } from "./values/foreign-keys.ts";
export { functionOption } from "./values/function-option.ts";
export { assertJson, cloneJson, isJson, isPlainObject, type Json } from "./values/json.ts";
export { compareNames, listNames, nameSchema, normalizeName } from "./values/name.ts";
export type { OutputSpec } from "./values/output.ts";
export { describeValue, parseInput } from "./values/parse-input.ts";
export {
  type AnsweredCall,
  type Attachment,
  attachmentsOf,
  type Message,
  type Prompt,
  type PromptInput,
  type PromptPart,
  textOf,
  withAttachments,
} from "./values/prompt.ts";
export { type RedactedStream, Redactor } from "./values/redactor.ts";
export {
  type Answer,
  type Citation,
  type Outcome,
  type PartialWork,
  parseReply,
  type Reply,
  type StopReason,
  type TurnSummary,
} from "./values/reply.ts";
export { emptyContext, parseContext, type RequestContext } from "./values/request-context.ts";
export {
  hasSecretInArgument,
  hasSecretInYaml,
  isSecretHeader,
  isSecretKey,
  secretsInVariables,
} from "./values/secrets.ts";
export { advice, nearest } from "./values/spelling.ts";
export {
  type HistoryMessage,
  historyAsText,
  requestOfHistory,
  toolCallAsText,
  toolResultAsText,
} from "./values/tool-history.ts";
export { addUsage, noUsage, type Usage } from "./values/usage.ts";
