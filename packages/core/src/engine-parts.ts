// What another engine needs of this one. None of it is public.
export { partsOf } from "./address.ts";
export { decisionSchema } from "./approval.ts";
export type { Peers } from "./behavior.ts";
export { atMost } from "./clock.ts";
export { entryIn, outcomeIn } from "./durable/stored-history.ts";
export { drainedFrom, replyOf } from "./engine/collecting.ts";
export type { Engine } from "./engine/engine.ts";
export { EventStream, type StreamSink } from "./engine/event-stream.ts";
export { abortError, whenGivenUp } from "./engine/giving-up.ts";
export { assertNoFilter } from "./engine/no-filter.ts";
export { assertOwner, expiredRequest, noSuchApproval, noSuchRequest } from "./engine/refusals.ts";
export { numberOf } from "./engine/tokens.ts";
export { parseJsonInput } from "./json.ts";
export {
  type CheckedOptions,
  parseCloseOptions,
  parseConversationOption,
  parseDrainOptions,
  parsePageOptions,
  parseRequest,
  parseWaitOptions,
} from "./request-options.ts";
export { Telemetry } from "./telemetry.ts";
export { telemetryNames } from "./telemetry-names.ts";
