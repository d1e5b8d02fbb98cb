import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { fileURLToPath } from "node:url";
import express from "express";
import { createTroupe, loadConfig, TroupeError } from "troupe";
import { createHandler, statusByCode } from "troupe/server";

// Stands in for your own sign-in. USERS is "ann:key1,bob:key2".
const userByKey = new Map(
  (process.env.USERS ?? "").split(",").flatMap((entry) => {
    const [user, key] = entry.split(":");
    return user && key ? [[`Bearer ${key}`, user]] : [];
  }),
);
if (userByKey.size === 0) throw new Error('Set USERS, as in USERS="ann:key1,bob:key2".');

const userOf = (request: IncomingMessage | undefined) => userByKey.get(request?.headers.authorization ?? "");

const troupe = await createTroupe(await loadConfig(fileURLToPath(new URL("troupe.yaml", import.meta.url))));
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
    response.status(statusByCode[error.code]).json({ error: error.message });
  }
});

const server = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1");
await once(server, "listening");
console.log(`http://127.0.0.1:${Object(server.address()).port}`);

export async function shutDown(): Promise<void> {
  server.close();
  await handler.close({ graceMs: 10_000, closeTroupe: true });
  server.closeIdleConnections();
}

process.once("SIGTERM", shutDown);
