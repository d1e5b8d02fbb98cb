import { TroupeError } from "troupe";
import { serve } from "troupe/server";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { asleep, cautious, cluster, connect, query, solo } from "./cluster.ts";
import { until } from "./parts.mjs";

const names = [
  "request.accepted",
  "turn.started",
  "approval.requested",
  "approval.decided",
  "turn.finished",
  "request.settled",
];

function listen(troupe, listened = names) {
  const heard = [];
  for (const name of listened) troupe.on(name, (event) => heard.push({ name, ...event }));
  return heard;
}

test("a connection hears each event of another's request once, across runs and a redeploy, and a tenant only its own", async () => {
  const { troupe, server, redeploy } = await cluster(solo({ backend: cautious() }));
  const other = await connect(server);
  const [all, ann, bob] = [other, other.forTenant("ann"), other.forTenant("bob")].map((view) => listen(view));
  await other.status("s");

  const token = await troupe.forTenant("ann").tell("s", "Pay.");
  await until("it asks", () => all.length === 3);
  await asleep(server);
  await redeploy();
  await troupe.decide(all[2].id, { approve: true });
  await until("it has settled", () => all.at(-1).name === "request.settled");
  expect(all.map(({ name }) => name)).toEqual(names);
  expect(all).toMatchObject(names.map(() => ({ token, tenant: "ann", ensemble: "s" })));
  expect([all[4].turn, all[5].reply.text]).toEqual([all[1].turn, "true"]);
  expect([ann, bob]).toEqual([all, []]);
});

test("errors arrive as errors, long texts are cut, and a large tool input is left out", async () => {
  const long = "x".repeat(200_000);
  const backend = scriptedBackend(async ({ turn }) => {
    await turn.approve({ callId: "c", tool: "pay", input: { long }, needs: "approval" });
    return new TroupeError("rate_limited", "Slow down.");
  });
  const { troupe } = await cluster(solo({ backend }));
  const heard = listen(troupe, ["request.accepted", "approval.requested", "request.settled"]);
  await troupe.tell("s", long);
  await until("it asks", () => heard.length === 2);
  await troupe.decide(heard[1].id, { approve: true });
  await until("it has settled", () => heard.length === 3);
  expect(heard[0].prompt).toMatch(/^x+… \[\d+ characters left out\]$/);
  expect(heard[1].input).toContain("left out");
  expect(heard[2].error).toBeInstanceOf(TroupeError);
  expect(heard[2].error.code).toBe("rate_limited");
});

test("a listener hears of starts and stops, of nothing from before it listened, and of no mere read", async () => {
  const { troupe, server } = await cluster(solo({ backend: "echo" }), { allowStart: true });
  await troupe.ask("s", "Earlier.");
  await until(
    "it is in the feed",
    async () => (await query(server, "SELECT key FROM state WHERE key = 'range'")).length,
  );
  await asleep(server);
  const heard = listen(troupe, [...names, "ensemble.started", "ensemble.stopped", "agent.phase", "warning"]);
  await troupe.status("s");
  await troupe.start({ name: "late", agent: { backend: "echo" } });
  await troupe.stop("late");
  await until("both are heard", () => heard.length >= 2);
  expect(heard).toEqual(["ensemble.started", "ensemble.stopped"].map((name) => ({ name, ensemble: "late" })));
});

test("every gateway's metrics count the whole cluster's work, and only its own HTTP calls", async () => {
  const cost = { input: "0.25", output: "0.25", cachedDiscount: "0", total: "0.5" };
  const backend = scriptedBackend(({ text }) => {
    if (text === "fail") return new TroupeError("rate_limited", "Slow down.");
    return text === "hang" ? undefined : { text, usage: { inputTokens: 10, outputTokens: 2 }, cost };
  });
  const { troupe, server } = await cluster(solo({ backend }));
  const logged = [];
  const gateways = await Promise.all(
    [(entry) => logged.push(entry), undefined].map(async (log) => serve(await connect(server), { port: 0, log })),
  );
  for (const gateway of gateways) onTestFinished(() => gateway.close());
  const scrape = async ({ url }) => (await (await fetch(`${url}/metrics`)).text()).split("\n");
  await Promise.all(gateways.map(scrape));

  const headers = { "content-type": "application/json" };
  await fetch(`${gateways[0].url}/v1/ensembles/s/ask`, { method: "POST", headers, body: '{"prompt": "served"}' });
  await troupe.forTenant("ann").ask("s", "direct", { ephemeral: true });
  await troupe.ask("s", "fail").catch(() => {});
  for (const prompt of ["hang", "behind"]) await troupe.tell("s", prompt, { conversation: "c" });

  const expected = [
    'troupe_requests_total{ensemble="s",outcome="completed"} 2',
    'troupe_requests_total{ensemble="s",outcome="rate_limited"} 1',
    'troupe_request_duration_seconds_count{ensemble="s"} 2',
    'troupe_turns_total{ensemble="s",outcome="completed"} 2',
    'troupe_tokens_total{ensemble="s",type="input"} 20',
    'troupe_cost_usd_total{ensemble="s"} 1',
    'troupe_requests_running{ensemble="s"} 1',
    'troupe_requests_queued{ensemble="s"} 1',
  ];
  for (const gateway of gateways)
    await expect
      .poll(() => scrape(gateway), { timeout: 60_000, interval: 300 })
      .toEqual(expect.arrayContaining(expected));
  const countsAsk = async (gateway) => (await scrape(gateway)).some((line) => line.includes("/ask"));
  expect(await Promise.all(gateways.map(countsAsk))).toEqual([true, false]);
  expect(logged.filter(({ event }) => event === "request.settled")).toHaveLength(3);
});
