import { chmodSync, closeSync, openSync, statSync } from "node:fs";

/** Creates a file that only its owner can read. An existing file is not opened, since closing it would drop our locks on it. */
export function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if (Object(error).code !== "EEXIST") throw error;
  }
}

/** Limits a file to its owner, since a store that was copied or restored may have wider permissions. */
export function makePrivate(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && stats.mode & 0o077 && stats.uid === process.getuid?.()) chmodSync(path, 0o600);
}
