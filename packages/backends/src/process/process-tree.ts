import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { listProcesses } from "./process-list.ts";

/** The time from TERM to KILL. It is real time, whatever the troupe's clock says. */
export const killAfterMs = 2000;

/** Ends the process group that `leader` leads, and the groups of its descendants: both CLIs give each tool a new one. */
export async function endProcessTree(leader: number): Promise<void> {
  if (process.platform === "win32") {
    await once(spawn("taskkill", ["/pid", String(leader), "/t", "/f"], { stdio: "ignore" }), "exit").catch(() => {});
    return;
  }
  const groups = new Set([leader]);
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    // Looked up before the signal, because a child whose parent has died can no longer be traced.
    if (!(await trackGroups(groups))) return;
    for (const group of groups) signalGroup(group, signal);
    const deadline = performance.now() + killAfterMs;
    for (let pause = 10; performance.now() < deadline; pause = Math.min(pause * 2, 200)) {
      await delay(pause);
      if (!(await trackGroups(groups))) return;
    }
  }
}

/** Adds the groups of descendants to `groups`, and says whether anything in them still runs. */
async function trackGroups(groups: Set<number>): Promise<boolean> {
  for (const group of groups) if (!signalGroup(group, 0)) groups.delete(group);
  if (groups.size === 0) return false;
  const all = await listProcesses();
  if (!all) return true;
  let running = false;
  // The loop also visits the groups that it adds.
  for (const group of groups) {
    const members = new Set(all.filter((entry) => entry.group === group).map(({ pid }) => pid));
    running ||= members.size > 0;
    for (const entry of all) if (members.has(entry.parent)) groups.add(entry.group);
  }
  return running;
}

function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch {
    return false;
  }
}

const guardScript = 'read -r _; kill -s TERM -- "-$1" && sleep "$2" && kill -s KILL -- "-$1"';

/**
 * Ends the group if this process dies first, and returns the function that calls that off.
 * No handler of ours runs on SIGKILL, and a library should not take over SIGINT. So a tiny process waits on a pipe
 * that only our death closes.
 */
export function guardAgainstOrphaning(leader: number): () => Promise<void> {
  // There, Node puts its children in a job that ends with it.
  if (process.platform === "win32") return async () => {};
  const guard = startGuard(leader);
  if (guard) {
    const gone = once(guard, "exit").catch(() => {});
    return async () => {
      guard.kill("SIGKILL");
      await gone;
    };
  }
  // Without a shell, an orderly exit is all that can be covered.
  const kill = () => signalGroup(leader, "SIGKILL");
  process.once("exit", kill);
  return async () => void process.off("exit", kill);
}

function startGuard(leader: number): ChildProcess | undefined {
  try {
    const guard = spawn("/bin/sh", ["-c", guardScript, "troupe-guard", String(leader), String(killAfterMs / 1000)], {
      stdio: ["pipe", "ignore", "ignore"],
      env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ""}` },
      detached: true,
    }).on("error", () => {});
    return guard.pid === undefined ? undefined : guard;
  } catch {
    return undefined;
  }
}
