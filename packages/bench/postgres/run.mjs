// `npm run bench:postgres -- [SIZE] [PART…]`: the Postgres store, with the database on this machine and fsync on.
// SIZE scales every duration and count: 1 by default, 0.1 for a quick look. The parts are the keys of `parts` below.

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { runChaos } from "../../e2e/postgres/chaos/run.mjs";
import { query, startPgBouncer, startPostgres, withPort } from "../../e2e/postgres/servers.mjs";
import { load, machine, medianBy, target } from "../measure.mjs";
import { installIfStale, readJson } from "../peers/field.mjs";
import { idleQueries, loneCaller } from "./quiet.mjs";
import { CALLERS, fill, LANGGRAPH, TROUPE, throughput } from "./throughput.mjs";

const args = process.argv.slice(2);
const size = /^[\d.]+$/.test(args[0]) ? Number(args.shift()) : 1;
const scaled = (count) => Math.ceil(count * size);
const seconds = 6 * size;
const RATE = "a second";

function show(title, rows) {
  console.log(`${title} (load average ${load()})`);
  console.table(rows);
}

/** A new, empty database, reached by each route. */
const routes = {
  direct: ({ postgres }) => postgres.createDatabase(),
  PgBouncer: async ({ postgres, bouncer }) => withPort(await postgres.createDatabase(), bouncer.port),
};

async function rate(servers) {
  const folder = join(import.meta.dirname, "langgraph");
  installIfStale(folder);
  const versions = Object.entries(readJson(folder, "package.json").dependencies);
  console.log(
    versions
      .filter(([name]) => name.includes("langgraph"))
      .map((entry) => entry.join(" "))
      .join(", "),
  );

  const entrants = [
    ["Troupe", "direct", { contender: TROUPE }],
    ["Troupe, with idempotency keys", "direct", { contender: TROUPE, isKeyed: true }],
    ["Troupe, two replicas", "direct", { contender: TROUPE, processes: 2 }],
    ["Troupe, PgBouncer", "PgBouncer", { contender: TROUPE }],
    ["Troupe, two replicas, PgBouncer", "PgBouncer", { contender: TROUPE, processes: 2 }],
    ["LangGraph", "direct", { contender: LANGGRAPH }],
    ['LangGraph, durability "exit"', "direct", { contender: LANGGRAPH, durability: "exit" }],
  ];
  const workloads = { "a new conversation each": undefined, "to a random one of 1,000 named conversations": 1000 };
  for (const [workload, conversations] of Object.entries(workloads)) {
    const rows = {};
    for (const [label, route, options] of entrants)
      rows[label] = await throughput({ ...options, url: await routes[route](servers), seconds, conversations });
    show(`Echo requests from ${CALLERS} callers, ${workload}`, rows);
    target(`1,000 requests a second, ${workload}`, rows.Troupe[RATE] >= 1000);
  }
}

/** Nearly every request loads its conversation from the database, since a replica keeps 1,000 in memory. */
async function growth({ postgres }) {
  const stores = [];
  for (const conversations of [scaled(10_000), scaled(10_000) * 10]) {
    const url = await postgres.createDatabase();
    await fill(TROUPE, url, 0, conversations);
    stores.push({ url, conversations, runs: [] });
  }
  // Otherwise whichever store is measured first would pay for writing out both.
  await query(postgres.adminUrl, "CHECKPOINT");
  for (let round = 0; round < 3; round++) {
    for (const { runs, ...store } of stores) runs.push(await throughput({ contender: TROUPE, seconds, ...store }));
  }
  const [few, many] = stores.map(({ runs }) => medianBy(runs, RATE));
  const [fewCount, manyCount] = stores.map(({ conversations }) => `${conversations.toLocaleString("en")} stored`);
  show("Echo requests to a random stored conversation, median of three", { [fewCount]: few, [manyCount]: many });
  target("ten times the stored conversations keep 80% of the rate", many[RATE] >= few[RATE] * 0.8);
}

async function idle(servers) {
  const rows = {};
  for (const [route, urlOf] of Object.entries(routes))
    rows[route] = { "queries a second": await idleQueries(await urlOf(servers), Math.max(2, scaled(10))) };
  show("An idle replica", rows);
  target(
    "at most 5 queries a second",
    Object.values(rows).every((row) => row["queries a second"] <= 5),
  );
}

async function latency(servers) {
  const rows = {};
  for (const [route, urlOf] of Object.entries(routes))
    rows[route] = await loneCaller(await urlOf(servers), scaled(200));
  show("A lone caller, median ms", rows);
}

/** The load and the checks are the chaos test's, with one fault at a time. */
async function recovery() {
  const kinds = [...Array(scaled(5)).fill("kill"), ...Array(scaled(2)).fill("long freeze")];
  const rows = {};
  for (const route of Object.keys(routes)) {
    const { violations, figures } = await runChaos({ seed: 1, pooled: route === "PgBouncer" }, async (faults) => {
      for (const kind of kinds) {
        await sleep(2000);
        await faults.cause(kind);
        await faults.thawed();
      }
    });
    if (Object.keys(violations).length > 0) throw new Error(JSON.stringify(violations, null, 2));
    rows[route] = { kill: figures.longestMsAfterKill, freeze: figures.longestMsAfterFreeze };
  }
  show("Three replicas under load: the longest time until interrupted work went on, ms", rows);
  target(
    "work goes on within 5 s of a kill",
    Object.values(rows).every(({ kill }) => kill <= 5000),
  );
  target(
    "work goes on within 30 s of a freeze",
    Object.values(rows).every(({ freeze }) => freeze <= 30_000),
  );
}

const parts = { rate, growth, idle, latency, recovery };
if (!(size > 0) || args.some((name) => !Object.hasOwn(parts, name))) {
  console.error(`Usage: npm run bench:postgres -- [SIZE] [${Object.keys(parts).join(" | ")}]…`);
  process.exit(2);
}

const postgres = await startPostgres();
let bouncer;
try {
  // Each measurement has a database of its own, so pools that outlived it would use up the server's connections.
  bouncer = await startPgBouncer(postgres, { min_pool_size: 0, server_idle_timeout: 5 });
  const [{ server_version: version }] = await postgres.query("SHOW server_version");
  console.log(`${machine()}, Postgres ${version}\n`);
  for (const name of args.length > 0 ? args : Object.keys(parts)) await parts[name]({ postgres, bouncer });
} finally {
  await bouncer?.end();
  await postgres.end();
}
