import { homedir } from "node:os";
import { join } from "node:path";

/** For what the command keeps between runs, whatever the project. */
export const stateFolder = () => join(process.env.XDG_STATE_HOME || join(homedir(), ".local", "state"), "troupe");
