import { randomUUID } from "node:crypto";
import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import express from "express";
import { createTroupe, TroupeError } from "troupe";
import { createHandler, statusByCode } from "troupe/server";

const model = process.env.TROUPE_MODEL;
const replies = ["(scripted) Hello! I don't think we have met.", "(scripted) Good to see you again."];

const troupe = await createTroupe({
  ensembles: {
    assistant: {
      description: "Answers a user, and remembers what they said.",
      limits: { maxRunning: 40, maxQueued: 200, conversationTtlMs: 24 * 60 * 60_000 },
      agent: model ? { model, maxHistoryTokens: 20_000 } : { backend: "script", replies },
    },
  },
});

// Stands in for your own sign-in.
const users = new Map(["ann", "bob"].map((user) => [`Bearer ${randomUUID()}`, user]));
const userOf = (request: IncomingMessage | undefined) => users.get(request?.headers.authorization ?? "");

const app = express();

// All of Troupe's routes, for the user's own clients. Each user is a tenant, and sees nothing of the others.
const handler = createHandler(troupe, {
  authorize(_request, incoming) {
    const tenant = userOf(incoming);
    return tenant !== undefined && { tenant };
  },
});
app.use("/ai", handler.node);

// A route of the service's own, on the same conversation.
app.post("/chat", express.json(), async (request, response) => {
  const user = userOf(request);
  if (!user) {
    response.status(401).json({ error: "Send your key as a bearer token." });
    return;
  }
  const left = new AbortController();
  response.on("close", () => left.abort());
  try {
    // Only text is taken: parts could hold URLs, which the handler above would check and this route does not.
    const message = typeof request.body?.message === "string" ? request.body.message : "";
    const { text } = await troupe.forTenant(user).ask("assistant", message, { signal: left.signal });
    response.json({ text });
  } catch (error) {
    if (!(error instanceof TroupeError)) throw error;
    response.status(statusByCode[error.code]).json({ error: error.code });
  }
});

const server = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1");
await once(server, "listening");

async function shutDown() {
  server.close();
  await handler.close({ graceMs: 8000, closeTroupe: true });
  server.closeIdleConnections();
}
process.once("SIGTERM", shutDown).once("SIGINT", shutDown);

const url = `http://127.0.0.1:${Object(server.address()).port}`;
for (const [authorization, user] of users)
  console.log(`As ${user}: curl ${url}/chat -H "Authorization: ${authorization}" --json '{"message": "Hi"}'`);
