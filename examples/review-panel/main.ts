import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { createTroupe, loadConfig, TroupeError } from "troupe";
import { z } from "zod";
import { print, printError } from "../print.ts";
import { panel } from "./panel.ts";

// Those of `troupe ask --expect-verdict approve`.
const exitCodes = { approved: 0, failed: 1, usage: 2, notApproved: 3 };
const details = z.object({ verdict: z.enum(["approve", "reject"]).nullable() });

async function review(): Promise<number> {
  const { clis } = parseArgs({ options: { clis: { type: "boolean" } } }).values;
  const diff = process.stdin.isTTY ? "" : await text(process.stdin);
  // Not an approval: this is also what a mistyped `git diff` gives.
  if (!diff.trim())
    throw new TroupeError("invalid_input", "There is no diff on stdin. Pipe one in, as from `git diff main`.");

  const troupe = await createTroupe(
    clis ? await loadConfig(fileURLToPath(new URL("clis.yaml", import.meta.url))) : panel,
  );
  try {
    const reply = await troupe.ask("review", `Review this diff.\n\n${diff}`);
    print(reply.text);
    return details.parse(reply.details).verdict === "approve" ? exitCodes.approved : exitCodes.notApproved;
  } finally {
    await troupe.close();
  }
}

/** An error that has `partial` came from a reviewer at work, whatever its code. */
function isUsageError(error: NodeJS.ErrnoException): boolean {
  if (!(error instanceof TroupeError)) return error.code?.startsWith("ERR_PARSE_ARGS") === true;
  return !error.partial && ["invalid_input", "invalid_config", "not_found"].includes(error.code);
}

process.exitCode = await review().catch((error: Error) => {
  printError(error.message);
  return isUsageError(error) ? exitCodes.usage : exitCodes.failed;
});
