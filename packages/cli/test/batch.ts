import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { vi } from "vitest";
import { folderWith, jsonLines, launch, patiently, troupe } from "./command.ts";

export const config = fileURLToPath(new URL("batch.config.mjs", import.meta.url));

export const numbered = (count, prefix = "p") => Array.from({ length: count }, (_, index) => `${prefix}${index + 1}`);

/** A folder with a batch's input, and the means to run it and see what it did. `place` says where it runs. */
export function batchOf(input, { name = "one", file = "in.txt", place = ["-c", config], out = ["-o", "out"] } = {}) {
  const cwd = folderWith({ [file]: Array.isArray(input) ? `${input.join("\n")}\n` : input });
  const read = (path) => (existsSync(join(cwd, path)) ? readFileSync(join(cwd, path), "utf8") : "");
  const args = (more) => ["batch", name, file, ...place, ...out, ...more];
  const calls = () => jsonLines(read("calls.log").replace(/[^\n]*$/, ""));
  return {
    cwd,
    place,
    read,
    calls,
    write: (path, content = "") => writeFileSync(join(cwd, path), content),
    run: (...more) => troupe(args(more), { cwd }),
    start: (...more) => launch(args(more), { cwd }),
    rows: () => jsonLines(read("out")),
    asked: () => calls().map(({ text }) => text),
    until: (holds) => vi.waitUntil(holds, patiently),
  };
}

export async function killed({ child, ended }, signal = "SIGKILL") {
  child.kill(signal);
  return ended;
}
