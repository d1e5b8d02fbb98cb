import { createInterface } from "node:readline";
import { type Approval, createTroupe, TroupeError } from "troupe";
import { print, printError } from "../print.ts";
import { tools } from "./shop.ts";

const model = process.env.TROUPE_MODEL;
// Whatever a customer writes, the script takes these three turns. The tools and approvals are the real ones.
const replies = [
  { tool: "list_orders" },
  "(scripted) Your orders: {{result}}",
  { tool: "refund", input: { order: "A2" } },
  "(scripted) {{result}}",
  { tool: "refund", input: { order: "A1" } },
  "(scripted) {{result}}",
];

const troupe = await createTroupe({
  ensembles: {
    support: {
      budget: { maxTokens: 50_000 },
      agent: {
        ...(model ? { model, maxHistoryTokens: 8000 } : { backend: "script", replies }),
        instructions:
          "You help a shop's customer. Look orders up, and promise no refund before its tool has succeeded.",
        tools,
      },
    },
  },
});

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();

async function askStaff({ id, conversation, tool, input }: Approval) {
  print(`Staff: allow ${tool} ${JSON.stringify(input)} for ${conversation}? [y/N]`);
  const approve = /^y(es)?$/i.test((await lines.next()).value?.trim() ?? "");
  await troupe.decide(id, approve ? { approve } : { approve, reason: "Our staff said no." });
}

async function answer(customer: string, message: string) {
  for await (const event of troupe.stream("support", message, { conversation: customer })) {
    if (event.type === "approval") await askStaff(event.approval);
    if (event.type === "reply") print(`To ${customer}: ${event.reply.text}`);
  }
}

const usage = 'Write as a customer: "ann: my orders", then "ann: refund A2". Or be bob. Ctrl-D ends it.';
printError(usage);
for await (const line of lines) {
  const [, customer, message] = /^\s*(\w+):\s*(\S.*)/.exec(line) ?? [];
  if (!customer || !message) {
    printError(usage);
    continue;
  }
  await answer(customer.toLowerCase(), message).catch((error) => {
    if (!(error instanceof TroupeError)) throw error;
    printError(error.message);
    process.exitCode = 1;
  });
}
await troupe.close();
