import { once } from "node:events";
import { createServer } from "node:http2";
import { createEndpointHandler, service } from "@restatedev/restate-sdk";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { gate } from "../../core/test/stage.ts";
import { asleep, cluster, failure, query, solo } from "./cluster.ts";
import { until } from "./parts.mjs";

test("calls that the ingress sheds are repeated", async () => {
  const env = { RESTATE_INGRESS__CONCURRENT_API_REQUESTS_LIMIT: "2" };
  const { troupe } = await cluster(solo({ backend: "echo" }), {}, env);
  const token = await troupe.tell("s", "hi");
  expect(await troupe.drain("s")).toEqual([{ token, text: "echo: hi" }]);
});

test("a request over the ingress's own limit says so", async () => {
  const { troupe } = await cluster(solo({ backend: "echo" }), {}, { RESTATE_INGRESS__REQUEST_SIZE_LIMIT: "10 KiB" });
  expect(await failure(troupe.ask("s", "x".repeat(20_000)))).toMatchObject({ code: "invalid_input", status: 413 });
});

test("a turn outlasts the server's own timeouts, and runs once", async () => {
  const backend = scriptedBackend();
  const env = {
    RESTATE_WORKER__INVOKER__INACTIVITY_TIMEOUT: "200ms",
    RESTATE_WORKER__INVOKER__ABORT_TIMEOUT: "1s",
  };
  const { server, troupe } = await cluster(solo({ backend }), {}, env);
  const token = await troupe.tell("s", "go");
  const call = await backend.next();
  await serverTimesOut(server);
  expect(call.turn.signal.aborted).toBe(false);
  call.respond("slow");
  expect([(await troupe.wait("s", token)).text, backend.calls.length]).toEqual(["slow", 1]);
});

/** Calls a service that never answers and sets no timeouts, and returns once the server has cut it off. */
async function serverTimesOut({ admin, ingress }) {
  const cutOff = gate();
  function hang(ctx) {
    ctx.request().attemptCompletedSignal.addEventListener("abort", cutOff.open);
    return ctx.run(() => new Promise(() => {}));
  }
  const services = [service({ name: "Silent", handlers: { hang } })];
  const endpoint = createServer(createEndpointHandler({ services, logger() {} })).listen(0, "127.0.0.1");
  onTestFinished(() => void endpoint.close());
  await once(endpoint, "listening");
  const body = JSON.stringify({ uri: `http://127.0.0.1:${endpoint.address().port}` });
  await fetch(`${admin}/deployments`, { method: "POST", headers: { "content-type": "application/json" }, body });
  await until("it is called", async () => (await fetch(`${ingress}/Silent/hang/send`, { method: "POST" })).ok);
  await cutOff.opened;
}

test("a history that is larger than Restate's message comes in shorter pages", async () => {
  // A third of the usual limit, to need less of it. An echoed prompt is in its entry four times.
  const { troupe } = await cluster(solo({ backend: "echo" }), {}, { RESTATE_NETWORKING__MESSAGE_SIZE_LIMIT: "10 MiB" });
  const tokens = [];
  for (let n = 0; n < 3; n++) tokens.push((await troupe.ask("s", "x".repeat(950_000))).token);
  const first = await troupe.history("s");
  const second = await troupe.history("s", { after: first.next });
  const pages = [first, second].map(({ items }) => items.map(({ token }) => token));
  expect([pages, second.next]).toEqual([[tokens.slice(0, 2), tokens.slice(2)], undefined]);
});

test("Restate keeps no copy of what was only read", async () => {
  const { server, troupe } = await cluster(solo({ backend: "echo" }));
  const token = await troupe.tell("s", "hi");
  await troupe.wait("s", token);
  await Promise.all([troupe.poll("s", token), troupe.history("s"), troupe.requests("s"), troupe.conversations("s")]);
  await asleep(server);
  const kept = await query(server, "SELECT target_handler_name AS name FROM sys_invocation WHERE status = 'completed'");
  expect(kept).toEqual([{ name: "call" }]);
});

test("the longest names fit Restate's keys", async () => {
  const name = "語".repeat(512);
  const { troupe } = await cluster({ ensembles: { [name]: { agent: { backend: "echo" } } } });
  const tenant = troupe.forTenant(name);
  const tokens = [
    await tenant.tell(name, "a", { conversation: name, idempotencyKey: name }),
    await tenant.tell(name, "b", { ephemeral: true }),
  ];
  expect((await tenant.drain(name)).map(({ text }) => text).sort()).toEqual(["echo: a", "echo: b"]);
  expect((await tenant.request(name, tokens[0])).conversation).toBe(name);
});
