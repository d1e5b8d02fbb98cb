import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { connectRestate, startWorker } from "troupe/restate";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { gate } from "../../core/test/stage.ts";
import { asleep, cautious, cluster, connect, failure, parts, solo } from "./cluster.ts";
import { reservePorts, until } from "./parts.mjs";

describe("a conversation that only waits", () => {
  test("holds no worker, outlives a redeploy, and goes on from its recorded steps", async () => {
    const log = [];
    const config = solo({ backend: cautious(log), behavior: { onStop: () => log.push("onStop") } });
    const { server, troupe, redeploy } = await cluster(config);
    const asked = troupe.ask("s", "go");
    await until("it waits", async () => (await troupe.approvals()).length);
    await asleep(server);
    await redeploy(config);
    expect(await troupe.status("s")).toMatchObject({ phase: "processing", running: 1 });
    await troupe.decide((await troupe.approvals())[0].id, { approve: true });
    expect([(await asked).text, log, await troupe.approvals()]).toEqual(["true", ["think"], []]);
  });

  test("is not taken for one that kills its workers, however often it is woken", async () => {
    const { server, troupe } = await cluster({
      ensembles: {
        inner: { agent: { backend: "script", tools: [{ name: "ask" }], replies: [{ tool: "ask" }, "{{result}}"] } },
        s: { agent: { ensemble: "inner" } },
      },
    });
    const token = await troupe.tell("s", "go");
    for (let wakes = 0; wakes < 6; wakes++) {
      await asleep(server);
      await troupe.request("s", token);
    }
    await troupe.decide((await troupe.approvals())[0].id, { approve: true, output: "yes" });
    expect((await troupe.wait("s", token)).text).toBe("yes");
  });

  test("lists the new call when its turn, running again, asks about another", async () => {
    let input = "5 euros";
    const backend = scriptedBackend(async ({ turn }) => {
      await turn.approve({ callId: "c", tool: "pay", input, needs: "approval" });
    });
    const { server, troupe } = await cluster(solo({ backend }));
    const token = await troupe.tell("s", "go");
    await asleep(server);
    input = "500 euros";
    await troupe.request("s", token);
    await asleep(server);
    expect(await troupe.approvals()).toMatchObject([{ input: "500 euros" }]);
  });

  test("is woken for its deadlines", async () => {
    const agent = { backend: cautious() };
    const { troupe } = await cluster({
      ensembles: { s: { agent, limits: { approvalTimeoutMs: 3000 } }, t: { agent } },
    });
    const [denied, late] = await Promise.all([
      troupe.ask("s", "go"),
      failure(troupe.ask("t", "go", { ephemeral: true, timeoutMs: 1000 })),
    ]);
    expect([denied.text, late.code]).toEqual(["false", "timeout"]);
  });

  test("does not sleep while another of its tools is still running", async () => {
    const log = [];
    const { open, opened } = gate();
    const backend = scriptedBackend(async ({ turn }) => {
      const slow = turn.record("slow", () => log.push("slow") && opened);
      await Promise.all([
        slow,
        turn.record("pay", () => turn.approve({ callId: "c", tool: "pay", input: null, needs: "approval" })),
      ]);
      return "paid";
    });
    const { server, troupe } = await cluster(solo({ backend }));
    const token = await troupe.tell("s", "go");
    await until("it waits", async () => (await troupe.approvals()).length);
    // If the run had ended, this call would start another, and the slow tool would run a second time.
    await troupe.request("s", token);
    open();
    await asleep(server);
    await troupe.decide((await troupe.approvals())[0].id, { approve: true });
    expect([(await troupe.wait("s", token)).text, log]).toEqual(["paid", ["slow"]]);
  });
});

test("a retry's delay is waited out on the worker, and repeats no call", async () => {
  const backend = scriptedBackend([new Error("down"), "up"]);
  const { troupe } = await cluster(solo({ backend, behavior: { onError: () => ({ prompt: "again", delayMs: 700 }) } }));
  expect([(await troupe.ask("s", "go")).text, backend.calls.map(({ text }) => text)]).toEqual(["up", ["go", "again"]]);
});

test("a stream gives a turn's events while the next is still running", async () => {
  const backend = scriptedBackend(({ agent }) => (agent === "a" ? "first" : undefined));
  const { troupe } = await cluster({
    ensembles: {
      p: {
        strategy: "pipeline",
        stages: [
          { name: "a", backend },
          { name: "b", backend },
        ],
      },
    },
  });
  const seen = [];
  for await (const event of troupe.stream("p", "go")) {
    if (event.type === "result") seen.push(event.text);
    if (event.type === "result" && event.agent === "a")
      await until("b runs", () => backend.calls[1].respond("second") ?? true);
  }
  expect(seen).toEqual(["first", "second"]);
});

test("a zod output is checked on the worker, and refined for the caller", async () => {
  const { troupe } = await cluster(solo({ backend: "script", replies: ['{"year": "soon"}', '{"year": 1999}'] }));
  const output = z.object({ year: z.int() });
  expect((await troupe.ask("s", "when?", { output, ephemeral: true })).parsed).toEqual({ year: 1999 });
  expect(
    (await failure(troupe.ask("s", "when?", { output: output.refine(({ year }) => year > 2000), ephemeral: true })))
      .code,
  ).toBe("invalid_output");
});

test("tenants are kept apart, and behaviors reach other names for them", async () => {
  const relay = { agent: { backend: "echo", behavior: { onResponse: ({ tell }) => tell("s", "pay") } } };
  const { troupe, worker } = await cluster({ ensembles: { relay, s: { agent: { backend: cautious() } } } });
  const settled = [];
  worker.on("request.settled", ({ ensemble, tenant }) => settled.push([ensemble, tenant]));
  const [ann, bob] = [troupe.forTenant("ann"), troupe.forTenant("bob")];
  await ann.ask("relay", "hi");
  await until("it waits", async () => (await ann.approvals()).length);
  const [{ id, token }] = await ann.approvals();
  const attempts = await Promise.all(
    [bob.poll("s", token), bob.wait("s", token), bob.request("s", token), bob.decide(id, { approve: true })].map(
      failure,
    ),
  );
  expect(attempts.map(({ code }) => code)).toEqual(Array(4).fill("not_found"));
  expect([
    await bob.approvals(),
    await bob.cancel("s", token),
    (await bob.requests("s")).items,
    (await troupe.conversations("s")).items,
  ]).toEqual([[], false, [], []]);
  await ann.decide(id, { approve: true });
  expect([await troupe.drain("s"), await bob.drain("s"), await ann.drain("s")]).toEqual([
    [],
    [],
    [{ token, text: "true" }],
  ]);
  expect(settled).toEqual([
    ["relay", "ann"],
    ["s", "ann"],
  ]);
  await ann.shelf.set("k", [1]);
  expect([await ann.shelf.get("k"), await bob.shelf.get("k")]).toEqual([[1], undefined]);
});

test("a keyed throwaway is found again by its key", async () => {
  const backend = scriptedBackend(() => "once");
  const { server, troupe } = await cluster(solo({ backend }));
  const options = { ephemeral: true, idempotencyKey: "k" };
  const { token } = await troupe.ask("s", "hi", options);
  await asleep(server);
  expect([(await troupe.ask("s", "hi", options)).token, backend.calls.length]).toEqual([token, 1]);
});

test("retention drops results and history, but no uncollected tell", async () => {
  const { troupe } = await cluster({
    ...solo({ backend: "echo" }),
    store: { path: "unused.db", retentionDays: 4 / 86_400 },
  });
  const told = await troupe.tell("s", "kept");
  const { token } = await troupe.ask("s", "dropped");
  await until("it has expired", async () => (await failure(troupe.poll("s", token))).code === "expired");
  expect([(await troupe.history("s")).items.length, await troupe.drain("s")]).toEqual([
    1,
    [{ token: told, text: "echo: kept" }],
  ]);
});

describe("a worker that stops", () => {
  test("finishes within its grace what it can", async () => {
    const backend = scriptedBackend();
    const { troupe, worker, redeploy } = await cluster(solo({ backend }));
    const token = await troupe.tell("s", "go");
    const call = await backend.next();
    const closing = worker.close({ graceMs: 600_000 });
    await call.turn.record("step", async () => "done");
    call.respond("in time");
    await closing;
    await redeploy(solo({ backend: scriptedBackend(["again"]) }));
    expect((await troupe.wait("s", token)).text).toBe("in time");
  });

  test("aborts the rest, which a config that has changed fails with the reason", async () => {
    const backend = scriptedBackend();
    const { troupe, worker, redeploy } = await cluster(solo({ backend, name: "old" }));
    const warnings = [];
    worker.on("warning", ({ message }) => warnings.push(message));
    const token = await troupe.tell("s", "go");
    const { turn } = await backend.next();
    await turn.record("step", async () => "paid for");
    await redeploy(solo({ backend: "echo", name: "new" }));
    expect([turn.signal.aborted, warnings]).toEqual([true, []]);
    expect((await failure(troupe.wait("s", token))).message).toContain("members were old and are new");
  });
});

test("with identity keys, only Restate's signed requests are served", async () => {
  const made = parts();
  const [own, other] = [0, 1].map(() => generateKeyPairSync("ed25519"));
  const file = join(made.folder, "identity.pem");
  writeFileSync(file, own.privateKey.export({ type: "pkcs8", format: "pem" }));
  const server = await made.restate({ env: { RESTATE_WORKER__INVOKER__REQUEST_IDENTITY_PRIVATE_KEY_PEM_FILE: file } });
  const registered = async ({ publicKey }) => {
    const worker = await startWorker(solo({ backend: "echo" }), { port: 0, identityKeys: [identityKeyOf(publicKey)] });
    onTestFinished(() => worker.close());
    return worker.register(server.admin);
  };
  expect((await failure(registered(other))).message).toContain("401");
  await registered(own);
  expect((await (await connect(server)).ask("s", "hi")).text).toBe("echo: hi");
});

function identityKeyOf(publicKey) {
  const bytes = Buffer.from(publicKey.export({ format: "jwk" }).x, "base64url");
  let base58 = "";
  for (let rest = BigInt(`0x${bytes.toString("hex")}`); rest > 0n; rest /= 58n) {
    base58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"[Number(rest % 58n)] + base58;
  }
  return `publickeyv1_${"1".repeat(bytes.findIndex(Boolean))}${base58}`;
}

test("what cannot work says why", async () => {
  const [closedPort] = reservePorts(1);
  expect((await failure(connectRestate(`http://127.0.0.1:${closedPort}`))).code).toBe("connection");
  expect((await failure(startWorker({}, { host: "0.0.0.0" }))).message).toContain("needs identityKeys");
  expect((await failure(connectRestate((await parts().restate()).ingress))).message).toContain("no Troupe workers");

  const { troupe } = await cluster(solo({ backend: "echo" }));
  expect(
    (await failure(troupe.start({ name: "x", agent: { backend: "echo", transform: (text) => text } }))).message,
  ).toContain("workers' config");
  expect((await failure(troupe.start({ name: "x", agent: { backend: "echo" } }))).message).toContain("--allow-start");
  expect((await failure(troupe.stop("s"))).message).toContain("deploy them again");
  expect((await failure(troupe.ask("s", "x".repeat(9 * 1024 * 1024)))).message).toContain("8 MB");
});
