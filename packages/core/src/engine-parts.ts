// The parts of core that the Restate package builds on. None of them is public.

export { decisionSchema } from "./contracts/approval.ts";
export { checkApprovalFilter, matchesFilter } from "./contracts/approval-filter.ts";
export type { Peers } from "./contracts/behavior.ts";
export { abortError, whenGivenUp } from "./contracts/giving-up.ts";
export {
  type CheckedOptions,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parseEvent,
  parseForkOptions,
  parsePageOptions,
  parseRequest,
  parseWaitOptions,
} from "./contracts/request-options.ts";
export { telemetryNames } from "./contracts/telemetry.ts";
export { mergeDeltas, revived, type WireEvent } from "./contracts/wire-events.ts";
export { assertOwner, expiredRequest, noSuchApproval, noSuchRequest, notOpen } from "./conversation/refusals.ts";
export type { StepGate } from "./conversation/step-gate.ts";
export { Telemetry } from "./conversation/telemetry.ts";
export { eventsOnRecord } from "./engine/past-events.ts";
export { copyBefore } from "./engine/rewind.ts";
export { drainedFrom, replyOf } from "./local/collecting.ts";
export type { Engine } from "./local/create-engine.ts";
export { EventStream, type StreamSink } from "./local/event-stream.ts";
export type { OpenTurn } from "./local/inspection.ts";
export { keyValueStoreOf, memoryEntries } from "./local/key-value-store.ts";
export { watchStream } from "./local/watch.ts";
export { longestStayMs } from "./persistence/poison-requests.ts";
export { at, atMost } from "./platform/clock.ts";
export type { Command, CommandResult, ConversationRef, ConversationSpelling } from "./store/commands.ts";
export type { ExportedConversation } from "./store/conversation-image.ts";
export { jsonText } from "./store/json-edits.ts";
export { spendingSchema } from "./store/saved.ts";
export { entryIn, outcomeIn } from "./store/stored-history.ts";
export { numberOf, type TokenSource } from "./store/tokens.ts";
export { partsOf } from "./values/address.ts";
export { copyOf } from "./values/copy.ts";
export { parseJsonInput } from "./values/json.ts";
