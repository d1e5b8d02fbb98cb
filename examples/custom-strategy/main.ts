import { createTroupe, type MemberSpec } from "troupe";
import { print, printError } from "../print.ts";
import revise from "./revise.ts";

const model = process.env.TROUPE_MODEL;
const member = (instructions: string, ...replies: string[]): MemberSpec =>
  model ? { model, instructions } : { backend: "script", replies };

const troupe = await createTroupe({
  ensembles: {
    copy: {
      strategy: revise,
      maxRevisions: 3,
      writer: member(
        "Answer with the text alone.",
        "(scripted) The best backup solution for all of your needs.",
        "(scripted) Yesterday, whenever you want it back.",
      ),
      critic: member(
        "Approve only what is specific, true to the task and has no word to spare.",
        "(scripted) It could be any product. Say what the user gets.",
        "APPROVED (scripted)",
      ),
    },
  },
});

try {
  const { text, turns, details } = await troupe.ask("copy", process.argv[2] ?? "A tagline for a backup tool");
  for (const turn of turns) printError(`${turn.agent}: ${turn.text}`);
  printError(JSON.stringify(details));
  print(text);
} finally {
  await troupe.close();
}
