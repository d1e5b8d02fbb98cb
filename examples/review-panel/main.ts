import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { createTroupe, loadConfig } from "troupe";
import { z } from "zod";
import { print, printError } from "../print.ts";
import { panel } from "./panel.ts";

const exitCodes = { approve: 0, reject: 1, undecided: 2, failed: 3 };
const details = z.object({ verdict: z.enum(["approve", "reject"]).nullable() });

async function review(): Promise<number> {
  const { clis } = parseArgs({ options: { clis: { type: "boolean" } } }).values;
  const diff = process.stdin.isTTY ? "" : await text(process.stdin);
  // Not an approval: this is also what a mistyped `git diff` gives.
  if (!diff.trim()) throw new Error("There is no diff on stdin. Pipe one in, as from `git diff main`.");

  const troupe = await createTroupe(
    clis ? await loadConfig(fileURLToPath(new URL("clis.yaml", import.meta.url))) : panel,
  );
  try {
    const reply = await troupe.ask("review", `Review this diff.\n\n${diff}`);
    print(reply.text);
    return exitCodes[details.parse(reply.details).verdict ?? "undecided"];
  } finally {
    await troupe.close();
  }
}

process.exitCode = await review().catch((error: Error) => {
  printError(error.message);
  return exitCodes.failed;
});
