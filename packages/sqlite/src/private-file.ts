import { chmodSync, closeSync, openSync, statSync } from "node:fs";

/** Creates the file for its owner alone. One that exists is not opened: closing it would drop this process's locks on it. */
export function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if (Object(error).code !== "EEXIST") throw error;
  }
}

/** For a store that was copied or restored with wider permissions. */
export function makePrivate(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && stats.mode & 0o077 && stats.uid === process.getuid?.()) chmodSync(path, 0o600);
}
