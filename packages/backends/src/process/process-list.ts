import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";

export interface ProcessEntry {
  pid: number;
  parent: number;
  group: number;
}

/** The machine's processes without its zombies, which some containers never reap. Nothing if they cannot be listed. */
export async function listProcesses(): Promise<ProcessEntry[] | undefined> {
  try {
    const rows = process.platform === "linux" ? rowsFromProc() : await rowsFromPs();
    return rows.flatMap((row) => {
      const [pid, state = "Z", parent, group] = row.trim().split(/\s+/, 4);
      return state.startsWith("Z") ? [] : { pid: Number(pid), parent: Number(parent), group: Number(group) };
    });
  } catch {
    return undefined;
  }
}

/** Slim images have no `ps`. These files are in memory, so reading them in turn is quicker than by the thread pool. */
function rowsFromProc(): string[] {
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        // The name, in brackets, may itself hold brackets and spaces.
        return readFileSync(`/proc/${pid}/stat`, "latin1").replace(/\(.*\)/s, "");
      } catch {
        return [];
      }
    });
}

async function rowsFromPs(): Promise<string[]> {
  const columns = ["pid", "stat", "ppid", "pgid"].flatMap((name) => ["-o", `${name}=`]);
  const { stdout } = await promisify(execFile)("/bin/ps", ["-A", ...columns], { timeout: 1000 });
  return stdout.split("\n");
}
