export { backendConformance } from "./conformance/backend.ts";
export type { ConformanceCase } from "./conformance/case.ts";
export { type StrategyUnderTest, strategyConformance } from "./conformance/strategy.ts";
export { troupeConformance } from "./conformance/troupe.ts";
export { flush, type ManualClock, manualClock } from "./manual-clock.ts";
export { createRecorder, type Recorder } from "./recording/recorder.ts";
export type { Recording } from "./recording/recording.ts";
export { createReplayer, type Replayer } from "./recording/replayer.ts";
export {
  type Script,
  type ScriptedBackend,
  type ScriptedCall,
  type ScriptedReply,
  scriptedBackend,
} from "./scripted-backend.ts";
