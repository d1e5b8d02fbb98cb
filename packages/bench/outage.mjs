// What an outage costs: 500 tells are queued on a pool of 8 while a provider on loopback fails, in real time.
// Usage: node packages/bench/outage.mjs [BUILD], where BUILD is the dist/index.js to measure.
import { once } from "node:events";
import { createServer } from "node:http";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";

const build = process.argv[2]
  ? pathToFileURL(resolve(process.argv[2]))
  : new URL("../../dist/index.js", import.meta.url);
const { createTroupe } = await import(build);

const tells = 500;
const outages = [
  { name: "503 for 20 s", lastsMs: 20_000, fail: (response) => response.writeHead(503).end() },
  {
    name: "429 with retry-after: 90",
    lastsMs: 90_000,
    fail: (response) => response.writeHead(429, { "retry-after": "90" }).end(),
  },
  { name: "no answer for 20 s, turns of 2 s", lastsMs: 20_000, fail: () => {}, member: { turnTimeoutMs: 2000 } },
];
const answer = JSON.stringify({ choices: [{ message: { content: "Done." }, finish_reason: "stop" }] });

async function measure({ name, lastsMs, fail, member }, ephemeral) {
  let endsAt;
  let callsDuringOutage = 0;
  const server = createServer((request, response) => {
    request.resume();
    endsAt ??= Date.now() + lastsMs;
    if (Date.now() >= endsAt) return response.end(answer);
    callsDuringOutage++;
    fail(response);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");

  const agent = { backend: "openai", model: "m", baseUrl: `http://127.0.0.1:${server.address().port}/v1`, ...member };
  const troupe = await createTroupe({ ensembles: { pool: { strategy: "pool", size: 8, agent } } }, { env: {} });
  const tokens = [];
  for (let item = 0; item < tells; item++) tokens.push(await troupe.tell("pool", `Item ${item}`, { ephemeral }));
  const outcomes = await Promise.allSettled(tokens.map((token) => troupe.wait("pool", token, { timeoutMs: 180_000 })));
  const lost = outcomes.filter(({ status }) => status === "rejected").length;
  for (const message of new Set(outcomes.map(({ reason }) => reason?.message))) if (message) console.error(message);
  const doneAfterSeconds = Math.round((Date.now() - endsAt) / 100) / 10;
  await troupe.close();
  server.closeAllConnections();
  server.close();
  return { outage: name, ephemeral, lost, callsDuringOutage, doneAfterSeconds };
}

console.table(await Promise.all(outages.flatMap((outage) => [measure(outage, false), measure(outage, true)])));
