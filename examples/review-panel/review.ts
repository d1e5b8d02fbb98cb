// git diff main | npx jiti examples/review-panel/review.ts
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { type ConsensusDetails, createTroupe, loadConfig } from "troupe";

const exitCodes = { approve: 0, reject: 1, undecided: 2, failed: 3 };

/** A diff can steer what the models write, so none of it may reach the terminal as a control sequence. */
const printable = (words: string) => words.replace(/[^\P{Cc}\n\t]/gu, "");

async function review(): Promise<number> {
  const diff = process.stdin.isTTY ? "" : await text(process.stdin);
  // Not an approval: this is also what a mistyped `git diff` gives.
  if (!diff.trim()) throw new Error("There is no diff on stdin. Pipe one in, as from `git diff main`.");

  const troupe = await createTroupe(await loadConfig(fileURLToPath(new URL("troupe.yaml", import.meta.url))));
  try {
    const reply = await troupe.ask("review", `Review this diff.\n\n${diff}`);
    console.log(printable(reply.text));
    const { verdict } = reply.details as ConsensusDetails;
    return verdict === "approve" || verdict === "reject" ? exitCodes[verdict] : exitCodes.undecided;
  } finally {
    await troupe.close();
  }
}

process.exitCode = await review().catch((error: Error) => {
  console.error(printable(error.message));
  return exitCodes.failed;
});
