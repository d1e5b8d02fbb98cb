// Floods `troupe serve` under a 256 MB heap, and reports whether it survives. Usage: overload.mjs [SCENARIO…]
// TROUPE_CLI names another build of the command.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const cli = process.env.TROUPE_CLI ?? fileURLToPath(new URL("../../dist/cli.js", import.meta.url));
const megabyte = 1024 * 1024;
const text = (index, size = megabyte) => `${index} `.padEnd(size, "x");

/** Answers the model "quick" at once, and never answers any other. */
const provider = createServer(async (request, response) => {
  let start = "";
  request.on("data", (chunk) => (start ||= chunk.toString("latin1", 0, 200)));
  await new Promise((resolve) => request.on("end", resolve));
  if (!start.includes('"quick"')) return;
  const chunk = { choices: [{ index: 0, delta: { content: "ok" }, finish_reason: "stop" }] };
  response.writeHead(200, { "content-type": "text/event-stream" });
  response.end(`data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n`);
});
await once(provider.listen(0, "127.0.0.1"), "listening");

const config = `
const never = () => new Promise(() => {});
const slow = { agent: { backend: "echo", delayMs: Number(process.env.DELAY_MS ?? 500000) } };
export default {
  providers: { mock: { backend: "openai", api: "chat", baseUrl: "http://127.0.0.1:${provider.address().port}/v1", apiKey: "none" } },
  ensembles: {
    ...Object.fromEntries(Array.from({ length: 20 }, (_, index) => ["slow" + index, slow])),
    echo: { agent: { backend: "echo" } },
    quick: { agent: { model: "mock:quick" } },
    silent: { agent: { model: "mock:silent" } },
    deaf: { agent: { backend: "echo", behavior: { onEvent: never } } },
    waiting: { strategy: "flow", run: async (flow) => String(await flow.waitForEvent("go")) },
  },
};`;

async function bodyOf(response) {
  const body = await response.text();
  return body.startsWith("{") && body.length < 4 * megabyte ? JSON.parse(body) : {};
}

async function serve(folder, store, heapMb, env) {
  const flags = ["serve", "--config", "troupe.config.mjs", "--port", "0", "--allow-context"];
  flags.push(...(store ? ["--store", "store.db"] : ["--no-store"]));
  const child = spawn(process.execPath, [`--max-old-space-size=${heapMb}`, cli, ...flags], {
    cwd: folder,
    env: { ...process.env, ...env },
  });
  const exited = once(child, "close");
  let output = "";
  const listening = new Promise((resolve) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (chunk) => {
        output = (output + chunk).slice(-4000);
        const [url] = /http:\/\/[\w.]+:\d+/.exec(output) ?? [];
        if (url) resolve(url);
      });
  });
  const url = await Promise.race([listening, exited.then(() => undefined)]);
  const statuses = {};
  const isAlive = () => child.exitCode === null && child.signalCode === null;
  async function call(path, body) {
    const init = body && { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body) };
    const [status, answer] = await fetch(`${url}/v1/ensembles/${path}`, init)
      .then(async (response) => [response.status, await bodyOf(response)])
      .catch(() => ["cut off", {}]);
    statuses[status] = (statuses[status] ?? 0) + 1;
    return answer;
  }
  /** Runs `send` for each index, `width` at a time, for as long as the server lives. */
  async function flood(count, send, width = 4) {
    let next = 0;
    const sender = async () => {
      while (next < count && isAlive()) await send(next++);
    };
    await Promise.all(Array.from({ length: width }, sender));
  }
  const stop = () => child.kill("SIGKILL") && exited;
  return { call, flood, stop, isAlive, statuses, output: () => output };
}

const tells =
  (name, body, count = 350) =>
  (server) =>
    server.flood(count, (index) => server.call(`${name(index)}/tell`, body(index)));
const slow = () => "slow0";
const ownConversation = (index) => ({ prompt: text(index), conversation: `c${index}` });

const scenarios = {
  queue: tells(slow, (index) => ({ prompt: text(index) })),
  "wide-text": tells(slow, (index) => ({ prompt: `語${text(index)}` })),
  images: tells(slow, (index) => ({
    prompt: [{ type: "image", mediaType: "image/png", data: "A".repeat(megabyte + index * 4) }],
  })),
  contexts: tells(slow, () => ({ prompt: "hi", context: { list: Array(20_000).fill({}) } })),
  ensembles: tells(
    (index) => `slow${index % 20}`,
    (index) => ({ prompt: text(index) }),
  ),
  running: tells(
    () => "silent",
    (index) => ({ prompt: text(index), ephemeral: true }),
  ),
  delayed: tells(slow, (index) => ({ prompt: text(index), delayMs: 500_000 })),
  small: tells(
    (index) => `slow${index % 20}`,
    () => ({ prompt: "hi", ephemeral: true }),
    20_000,
  ),
  conversations: ({ flood, call }) => flood(350, (index) => call("quick/ask", ownConversation(index))),
  async results({ flood, call }) {
    await flood(350, (index) => call("echo/tell", { prompt: text(index) }));
    for (const path of ["requests", "history"]) await call(`echo/${path}`);
    for (const path of ["drain", "inbox", "inbox"]) await call(`echo/${path}`, {});
  },
  histories: ({ flood, call }) =>
    flood(300, (index) => call("quick/ask", { prompt: text(index), conversation: `c${index % 75}` }), 12),
  async readers({ flood, call }) {
    const tokens = [];
    await flood(20, async (index) => tokens.push((await call("echo/ask", { prompt: text(index) })).token), 1);
    await flood(40, () => call("echo/requests"), 40);
    await flood(200, () => call(`echo/requests/${tokens.at(-1)}/events`), 200);
  },
  notifications: ({ flood, call }) => flood(350, (index) => call("deaf/notify", { event: text(index) })),
  async events({ flood, call }) {
    const { token } = await call("waiting/tell", { prompt: "hi" });
    await flood(350, (index) => call(`waiting/requests/${token}/events`, { type: "other", payload: text(index, 1e6) }));
  },
  bodies: ({ flood, call }) =>
    flood(60, (index) => call("quick/ask", { prompt: text(index, 8 * megabyte), ephemeral: true }), 60),
  largest: ({ flood, call }) =>
    flood(12, (index) => call("echo/ask", { prompt: text(index, (index + 1) * 2.6 * megabyte), ephemeral: true }), 1),
  objects: ({ call }) => call("echo/notify", `{"event":[${"{},".repeat(10e6)}{}]}`),
};

/** A process with a large heap leaves 400 MB of tells, which one with a small heap has to finish. */
const backlogs = {
  "restart-one-conversation": (index) => ({ prompt: text(index) }),
  "restart-many-conversations": ownConversation,
};

function report(name, server, note = "") {
  console.log(`${name}: ${server.isAlive() ? "alive" : "DIED"} ${JSON.stringify(server.statuses)} ${note}`);
  if (server.isAlive()) return;
  process.exitCode = 1;
  if (!server.output().includes("heap")) console.log(server.output());
}

async function inFolder(run) {
  const folder = mkdtempSync(join(tmpdir(), "troupe-overload-"));
  writeFileSync(join(folder, "troupe.config.mjs"), config);
  await run(folder).finally(() => rmSync(folder, { recursive: true }));
}

const chosen = (all) => Object.entries(all).filter(([name]) => process.argv.length < 3 || process.argv.includes(name));

for (const [name, run] of chosen(scenarios)) {
  for (const store of [false, true]) {
    await inFolder(async (folder) => {
      const server = await serve(folder, store, 256);
      await run(server);
      await delay(300);
      report(`${name}, ${store ? "store" : "memory"}`, server);
      await server.stop();
    });
  }
}

for (const [name, body] of chosen(backlogs)) {
  await inFolder(async (folder) => {
    const first = await serve(folder, true, 8000);
    await tells(slow, body, 400)(first);
    await first.stop();
    const server = await serve(folder, true, 256, { DELAY_MS: "1" });
    let open = first.statuses[202];
    for (let polls = 0; open > 0 && polls < 240 && server.isAlive(); polls++) {
      await delay(500);
      const { queued = open, running = 0 } = await server.call("slow0");
      open = queued + running;
    }
    report(name, server, `${open} of ${first.statuses[202]} tells are still open`);
    await server.stop();
  });
}
provider.closeAllConnections();
provider.close();
