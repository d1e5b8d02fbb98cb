// Durable echo requests. Each is committed when it is accepted, and again before its reply is given.
import { randomUUID } from "node:crypto";
import { createTroupe } from "../../../dist/index.js";

export async function open({ url, isKeyed }) {
  const troupe = await createTroupe({ store: url, ensembles: { echo: { agent: { backend: "echo" } } } }, { env: {} });
  return {
    async ask(text, conversation) {
      const options = conversation ? { conversation } : { ephemeral: true };
      if (isKeyed) options.idempotencyKey = randomUUID();
      return (await troupe.ask("echo", text, options)).text;
    },
    close: () => troupe.close(),
  };
}
