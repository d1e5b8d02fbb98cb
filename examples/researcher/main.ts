import { fileURLToPath } from "node:url";
import { createTroupe } from "troupe";
import { print, printError } from "../print.ts";
import { readDocuments, toolsFor } from "./library.ts";

const [
  question = "What happens to a request when its process is killed?",
  folder = fileURLToPath(new URL("../../docs", import.meta.url)),
] = process.argv.slice(2);

const documents = await readDocuments(folder);
if (documents.size === 0) {
  printError(`${folder} has no .md or .txt file.`);
  process.exit(2);
}

const model = process.env.TROUPE_MODEL;
const plan = '["(scripted) Find what is kept.", "(scripted) Find what runs again."]';
const search = [{ tool: "search", input: { phrase: "kill" } }, "(scripted) {{result}}"];
const report = "(scripted) Two workers reported, and no model read your documents. Set TROUPE_MODEL for a real answer.";

const troupe = await createTroupe({
  ensembles: {
    research: {
      strategy: "supervisor",
      maxSubtasks: 5,
      budget: { maxTokens: 500_000 },
      coordinator: {
        ...(model ? { model } : { backend: "script", replies: [plan, report] }),
        instructions:
          "Only your workers can read the documents, so always give them subtasks. Answer from their results alone, keep their file:line citations, and say what they did not find.",
      },
      worker: {
        ...(model ? { model } : { backend: "script", replies: search }),
        tools: toolsFor(documents),
        instructions: "Answer from the documents alone, and cite file:line. If a few searches find nothing, say so.",
      },
    },
  },
});

try {
  for await (const event of troupe.stream("research", question)) {
    if (event.type === "tool_use") printError(`${event.agent}: ${event.name} ${JSON.stringify(event.input)}`);
    if (event.type === "result") printError(`${event.agent}: done`);
    if (event.type !== "reply") continue;
    const { text, turns, cost } = event.reply;
    print(text);
    printError(`${turns.length} turns, ${cost ? `$${cost.total}` : "cost unknown"}`);
  }
} finally {
  await troupe.close();
}
