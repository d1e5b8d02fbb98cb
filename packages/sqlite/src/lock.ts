import { hostname } from "node:os";
import { openForScripts } from "./connection.ts";
import { createPrivately } from "./private-file.ts";

/**
 * Locks a store for writing, and returns the function that unlocks it. Returns nothing if another process has the lock.
 * The lock is an open transaction on an empty database beside the store, so the system frees it when its process dies.
 */
export function tryLock(storePath: string): (() => void) | undefined {
  const path = `${storePath}-lock`;
  createPrivately(path);
  // Wait briefly, in case the lock's holder has been killed and has not exited yet.
  const connection = openForScripts(path, 250);
  try {
    connection.exec("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE");
  } catch (error) {
    connection.close();
    if (Object(error).code === "SQLITE_BUSY") return undefined;
    throw error;
  }
  return () => connection.close();
}

/** Names this process for the "in use" error. Its arguments are left out, because they may hold a prompt or a key. */
export function describeThisProcess(): string {
  return `process ${process.pid} on ${hostname()}, since ${new Date().toISOString()}`;
}
