import { createTroupe } from "troupe";
import { troupeConformance } from "troupe/testing";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { seeded } from "./seeded.mjs";
import { startPgBouncer } from "./servers.mjs";
import { sharedPostgres } from "./servers.ts";

const seed = process.env.SPREAD_SEED ?? "1";
const server = sharedPostgres();
let bouncer: Awaited<ReturnType<typeof startPgBouncer>>;
beforeAll(async () => {
  bouncer = await startPgBouncer(server());
});
afterAll(() => bouncer?.end());

/** Each gives a function that picks the replica for the next call of the case `name`. */
const spreads = {
  alternating() {
    let calls = 0;
    return (replicas) => replicas[calls++ % replicas.length];
  },
  random: (name) => seeded(`${seed}/${name}`).pick,
};

/** One troupe whose calls go to several replicas, as they would behind a balancer. Telemetry is each replica's own. */
function spreadOver(replicas, pick) {
  const onAll = {
    on(event, listener) {
      const subscriptions = replicas.map((replica) => replica.on(event, listener));
      return () => {
        for (const unsubscribe of subscriptions) unsubscribe();
      };
    },
    async close(options) {
      await Promise.all(replicas.map((replica) => replica.close(options)));
    },
  };
  return new Proxy(replicas[0], {
    get(first, key) {
      if (Object.hasOwn(onAll, key)) return onAll[key];
      return typeof first[key] === "function" ? (...args) => pick(replicas)[key](...args) : first[key];
    },
  });
}

const routes = { directly: () => server().url, "through PgBouncer": () => bouncer.url };
let schemas = 0;

for (const [route, url] of Object.entries(routes)) {
  describe.each(Object.keys(spreads))(`two replicas, ${route}, %s calls`, (spread) => {
    const cases = troupeConformance(async (config) => {
      const store = { url: url(), schema: `case_${++schemas}` };
      const replicas = await Promise.all([1, 2].map(() => createTroupe({ ...config, store }, { env: {} })));
      return spreadOver(replicas, spreads[spread](expect.getState().currentTestName));
    });
    for (const { name, run } of cases) test(name, () => expect(run()).resolves.toBeUndefined());
  });
}
