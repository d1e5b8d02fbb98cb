import { z } from "zod";
import { exitCodes, usageError } from "./exit-code.ts";
import type { Screen } from "./output/screen.ts";

const decided = z.object({ verdict: z.string().nullable() });

/** The exit code for `--expect-verdict`. It goes by `details`, because members write the reply's text. */
export function exitCodeFor(expected: string, name: string, details: unknown, screen: Screen): number {
  const verdict = decided.safeParse(details).data?.verdict;
  if (verdict === undefined) throw usageError(`"${name}" gives no verdict. --expect-verdict needs a consensus.`);
  if (verdict?.toLowerCase() === expected.toLowerCase()) return exitCodes.done;
  screen.fail(
    `Expected the verdict "${expected}", but ${verdict === null ? "there was no agreement" : `it is "${verdict}"`}.`,
  );
  return exitCodes.otherVerdict;
}
