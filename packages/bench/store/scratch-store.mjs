import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Under TMPDIR, which must be on a real disk for the figures to mean anything. */
export function scratchStore() {
  const folder = mkdtempSync(join(tmpdir(), "troupe-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return join(folder, "troupe.db");
}
