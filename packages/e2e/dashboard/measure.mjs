// How the dashboard responds with 10,000 stored requests and a busy pool of 200. Run `npm run bench:dashboard`.
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { createTroupe } from "../../../dist/index.js";
import { serve } from "../../../dist/server.js";
import { launchChromium } from "./chromium.mjs";

const folder = mkdtempSync(join(tmpdir(), "troupe-dashboard-"));
let turnMs = 0;
const agent = { backend: "echo", transform: (text) => (turnMs ? sleep(turnMs * (0.5 + Math.random()), text) : text) };
const config = { store: join(folder, "troupe.db"), ensembles: { crowd: { strategy: "pool", size: 200, agent } } };
const troupe = await createTroupe(config, { env: {} });
const server = await serve(troupe, { port: 0 });
const browser = await launchChromium();
const report = (label, value) => console.log(`${label.padEnd(44)} ${value}`);

/** The median time, inside the page, from following a link to the frame that shows `selector`. */
async function timeTo(page, fragment, selector) {
  const times = [];
  for (let round = 0; round < 7; round++) {
    await page.evaluate(show, ["#/approvals", ".empty"]);
    times.push(await page.evaluate(show, [fragment, selector]));
  }
  return `${Math.round(times.sort((a, b) => a - b)[3])} ms`;
}

async function show([fragment, selector]) {
  const start = performance.now();
  location.hash = fragment;
  do await new Promise(requestAnimationFrame);
  while (!document.querySelector(selector) && performance.now() - start < 60_000);
  return performance.now() - start;
}

try {
  await Promise.all(Array.from({ length: 10_000 }, (_, index) => troupe.tell("crowd", `Job ${index + 1}`)));
  const [{ token }] = await troupe.drain("crowd");
  const html = await (await fetch(server.url, { headers: { accept: "text/html" } })).text();
  report("page, gzipped", `${(gzipSync(html).length / 1000).toFixed(1)} KB`);

  const page = await browser.newPage();
  let calls = 0;
  page.on("request", () => calls++);
  await page.goto(server.url);
  await page.getByText("0 of 200 busy").waitFor();
  const views = {
    ensembles: ["#/", ".dot"],
    "a page of requests": ["#/requests/crowd", ".requests"],
    "the oldest request": [`#/requests/crowd/${token}`, ".timeline"],
  };
  for (const [label, view] of Object.entries(views)) report(`idle: open ${label}`, await timeTo(page, ...view));

  turnMs = 1000;
  // 400 callers keep all the workers busy and as many requests queued, until the troupe closes.
  let settled = 0;
  const keepAsking = async () => {
    for (let round = 0; round < 300; round++, settled++) await troupe.ask("crowd", "More.");
  };
  Promise.allSettled(Array.from({ length: 400 }, keepAsking));
  for (const [label, view] of Object.entries(views)) report(`busy: open ${label}`, await timeTo(page, ...view));

  await page.evaluate(show, views.ensembles);
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("Performance.enable", { timeDomain: "threadTicks" });
  const sample = async () => {
    const { metrics } = await devtools.send("Performance.getMetrics");

    return {
      ...Object.fromEntries(metrics.map(({ name, value }) => [name, value])),
      settled,
      calls,
      at: performance.now(),
    };
  };
  const before = await sample();
  await sleep(10_000);
  const after = await sample();
  const perSecond = (key) => (1000 * (after[key] - before[key])) / (after.at - before.at);
  report("busy: requests settled a second", Math.round(perSecond("settled")));
  report("busy: calls from the page a second", perSecond("calls").toFixed(1));
  report("busy: CPU of the page's main thread", `${Math.round(100 * perSecond("TaskDuration"))}%`);
  report(
    "machine",
    `${cpus().length} x ${cpus()[0].model}, load ${loadavg()[0].toFixed(1)}, Chromium ${browser.version()}`,
  );
} finally {
  await browser.close();
  await server.close({ closeTroupe: true });
  rmSync(folder, { recursive: true, force: true });
}
