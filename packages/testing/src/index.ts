export { flush, type ManualClock, manualClock } from "./manual-clock.ts";
export {
  type Script,
  type ScriptedBackend,
  type ScriptedCall,
  type ScriptedReply,
  scriptedBackend,
} from "./scripted-backend.ts";
