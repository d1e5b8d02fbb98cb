import { homedir } from "node:os";
import { join } from "node:path";

/** The per-user folder for state that outlives a command, such as REPL history and unfinished batches. */
export const stateFolder = () => join(process.env.XDG_STATE_HOME || join(homedir(), ".local", "state"), "troupe");
