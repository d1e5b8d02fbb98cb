import { hostname } from "node:os";
import { openForScripts } from "./connection.ts";
import { createPrivately } from "./private-file.ts";

/**
 * Takes the right to write a store, and gives the function that lets go of it; nothing if another has it.
 * It is an open transaction on an empty database beside the store, so the system frees it when its process dies.
 */
export function tryLock(storePath: string): (() => void) | undefined {
  const path = `${storePath}-lock`;
  createPrivately(path);
  // A short wait, for a holder that has been killed and is not quite gone.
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

/** No arguments, which may hold a prompt or a key. */
export function describeThisProcess(): string {
  return `process ${process.pid} on ${hostname()}, since ${new Date().toISOString()}`;
}
