// What replicas do with little or no load.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startProxy } from "../../e2e/postgres/proxy.mjs";
import { round } from "../measure.mjs";
import { open } from "./troupe-contender.mjs";

/** The transactions a second of a replica that has done some work and then has none, counted on the wire. */
export async function idleQueries(url, seconds) {
  const proxy = await startProxy(url);
  const replica = await open({ url: proxy.url });
  try {
    await Promise.all(Array.from({ length: 100 }, (_, n) => replica.ask("Hello", `user-${n}`)));
    await sleep(3000);
    const before = proxy.statements;
    await sleep(seconds * 1000);
    return round((proxy.statements - before) / seconds, 1);
  } finally {
    await replica.close();
    await proxy.end();
  }
}

/** One caller takes turns between two replicas in one conversation. The first has its lease, so the second forwards. */
export async function loneCaller(url, count) {
  const [owner, other] = await Promise.all([open({ url }), open({ url })]);
  const ways = {
    ephemeral: () => owner.ask("Hi"),
    "named, local": () => owner.ask("Hi", "lone"),
    "named, forwarded": () => other.ask("Hi", "lone"),
  };
  const times = Object.fromEntries(Object.keys(ways).map((way) => [way, []]));
  try {
    for (let n = 0; n < count; n++) {
      for (const [way, ask] of Object.entries(ways)) {
        const startedAt = performance.now();
        assert.equal(await ask(), "echo: Hi");
        times[way].push(performance.now() - startedAt);
      }
    }
  } finally {
    await Promise.all([owner.close(), other.close()]);
  }
  const median = (all) => round(all.sort((a, b) => a - b)[count >> 1], 1);
  return Object.fromEntries(Object.entries(times).map(([way, all]) => [way, median(all)]));
}
