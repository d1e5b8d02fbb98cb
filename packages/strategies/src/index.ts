export { type ConsensusDetails, consensus } from "./consensus/consensus.ts";
export type { Vote } from "./consensus/count.ts";
export { type DebateDetails, debate, type Speech } from "./debate.ts";
export { pipeline } from "./pipeline.ts";
export { pool } from "./pool.ts";
export { solo } from "./solo.ts";
export { type Subtask, type SupervisorDetails, supervisor } from "./supervisor/supervisor.ts";
export { type SwitchboardDetails, switchboard } from "./switchboard.ts";
