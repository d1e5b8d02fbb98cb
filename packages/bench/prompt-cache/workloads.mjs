import { startBillingServer } from "./billing-server.mjs";

const textOf = (tokens, label) => `${label} `.padEnd(tokens * 4, "text");

export const members = {
  "OpenAI, Responses": { model: "gpt-6.2-sol", api: "responses" },
  "OpenAI, Chat": { model: "gpt-6.2-sol", api: "chat" },
  Claude: { model: "claude-sonnet-5-5" },
  "Claude through OpenRouter": { model: "openrouter:anthropic/claude-sonnet-5.5" },
};

/** Items of 200 tokens under 5,000 tokens of instructions, `size` at a time. */
export const pool = (items, size) => ({
  ensemble: (member) => ({ strategy: "pool", size, agent: { ...member, instructions: textOf(5000, "Rules") } }),
  async run(ask) {
    let next = 0;
    const caller = async () => {
      while (next < items) await ask(textOf(200, `Item ${next++}`), { ephemeral: true });
    };
    await Promise.all(Array.from({ length: size }, caller));
  },
});

/** Two speakers take six turns over a pasted contract of 20,000 tokens. */
export const debate = {
  ensemble: (member) => ({
    strategy: "debate",
    turns: 6,
    agents: ["buyer", "seller"].map((name) => ({ ...member, name, instructions: textOf(50, `You are the ${name}.`) })),
  }),
  run: (ask) => ask(textOf(20_000, "Contract")),
};

/** Ten questions of 500 tokens in a named conversation, under 5,000 tokens of instructions. */
export const conversation = {
  ensemble: (member) => ({ agent: { ...member, instructions: textOf(5000, "Rules") } }),
  async run(ask) {
    for (let turn = 0; turn < 10; turn++) await ask(textOf(500, `Question ${turn}`), { conversation: "ada" });
  },
};

/** Runs a workload against a fresh billing server, and gives the server's bill for input. */
export async function billFor(createTroupe, workload, member) {
  const server = await startBillingServer();
  const connection = { baseUrl: server.url, apiKey: "a key for the mock" };
  const providers = { openai: connection, anthropic: connection, openrouter: connection };
  const troupe = await createTroupe({ providers, ensembles: { it: workload.ensemble(member) } }, { env: {} });
  try {
    await workload.run((prompt, options) => troupe.ask("it", prompt, options));
    return server.bill;
  } finally {
    await troupe.close();
    server.close();
  }
}
