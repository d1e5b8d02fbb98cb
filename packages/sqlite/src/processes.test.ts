import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { createTroupe, readHistory } from "troupe";
import { describe, expect, test, vi } from "vitest";
import { listen } from "../../backends/test/provider/server.ts";
import { failure, gate } from "../../core/test/stage.ts";
import { scratchFolder } from "../test/lives.ts";
import { services } from "../test/processes.ts";

// Each test starts several processes, one after another, on a machine that may be busy.
vi.setConfig({ testTimeout: 300_000 });

const start = services();
const until = (holds) => expect.poll(holds, { interval: 5, timeout: 50_000 }).toBeTruthy();

/** The settings of a service whose `relay` ensemble answers with what `answer` gives. */
async function relaying(answer = (text) => text) {
  const { url } = await listen(async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
    if (request.complete) response.end(await answer(JSON.parse(body)));
  });
  return { url, store: join(scratchFolder(), "troupe.db") };
}

test("a request that kills its process is given up, and those beside it and behind it finish", async () => {
  const allTold = gate();
  let poisonings = 0;
  const settings = await relaying(async (text) => {
    await allTold.opened;
    if (text === "poison") return ++poisonings && "die";
    // For three lives the neighbours are too slow to finish, and so share the deaths.
    return poisonings < 3 ? new Promise(() => {}) : text;
  });
  let service = start(settings);
  await service.call("tell", "relay", "poison", { conversation: "a" });
  await service.call("tell", "relay", "behind", { conversation: "a" });
  await service.call("tell", "relay", "beside", { conversation: "b" });
  allTold.open();

  for (let deaths = 0; deaths < 5; deaths++) {
    expect(await service.ended).toBe("SIGKILL");
    service = start(settings);
  }
  expect(await service.call("drain", "relay")).toMatchObject([
    { error: { code: "agent_crashed", message: expect.stringContaining("given up") } },
    { text: "behind" },
    { text: "beside" },
  ]);
  expect(poisonings).toBe(5);
});

test("an event that kills its process is dropped, and the request that it came with finishes", async () => {
  const notified = gate();
  const settings = await relaying((text) => notified.opened.then(() => text));
  let service = start(settings);
  const token = await service.call("tell", "relay", "innocent");
  await service.call("notify", "relay", "die");
  await service.kill();
  notified.open();

  for (let deaths = 0; deaths < 4; deaths++) expect(await start(settings).ended).toBe("SIGKILL");
  service = start(settings);
  expect(await service.call("wait", "relay", token)).toMatchObject({ text: "innocent" });
  expect(service.warnings).toEqual([expect.stringContaining("was dropped")]);
});

test("a live holder is named and can be read beside, and a killed one blocks nobody", async () => {
  const settings = await relaying();
  const holder = start(settings);
  await holder.call("ask", "echo", "one");

  expect(await failure(start(settings).call("list"))).toMatchObject({
    code: "store_error",
    message: expect.stringContaining(`in use by process ${holder.pid} on `),
  });
  expect((await readHistory({ store: settings.store }, "echo")).items).toHaveLength(1);
  await holder.call("ask", "echo", "two");

  await holder.kill();
  expect((await readHistory({ store: settings.store }, "echo")).items).toHaveLength(2);
  expect((await start(settings).call("history", "echo")).items).toHaveLength(2);
});

test("a refused opener and a reader in the holder's own process leave its lock in place", async () => {
  const settings = await relaying();
  const config = { store: settings.store, ensembles: { s: { agent: { backend: "echo" } } } };
  const holder = await createTroupe(config);
  await failure(createTroupe(config));
  await readHistory(config, "s");
  expect((await failure(start(settings).call("list"))).message).toContain(`process ${process.pid} `);
  await holder.close();
  expect(await start(settings).call("list")).toContain("echo");
});

const hasPrlimit = spawnSync("prlimit", ["--version"]).status === 0;

describe.skipIf(!hasPrlimit)("on a full disk (needs Linux's prlimit)", () => {
  const limitFiles = ({ pid }, bytes) =>
    expect(spawnSync("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`]).status).toBe(0);

  /** A service with one request under way, whose files have room for a few more commits and then none. */
  async function filledUp() {
    const [slow, asked] = [gate(), []];
    const settings = await relaying((text) => {
      asked.push(text);
      return slow.opened.then(() => text);
    });
    const service = start(settings);
    const token = await service.call("tell", "relay", "under way");
    limitFiles(service, statSync(`${settings.store}-wal`).size + 300_000);
    const accepted = [];
    const fill = async () => {
      for (let n = 0; n < 100; n++) {
        await service.call("tell", "echo", `${n}`);
        accepted.push(`echo: ${n}`);
      }
    };
    const refusal = await failure(fill());
    limitFiles(service, 1);
    expect(accepted.length).toBeGreaterThan(0);
    expect(refusal).toMatchObject({ code: "store_error", retryable: true });
    return { settings, service, token, slow, asked, accepted };
  }

  const textsOf = async (service, name) => (await service.call("drain", name)).map(({ text }) => text);

  test("new requests are refused before any work is done, and all goes on when there is room", async () => {
    const { settings, service, token, slow, asked, accepted } = await filledUp();
    const again = ["relay", "refused", { idempotencyKey: "k", conversation: "new" }];
    for (const call of ["tell", "ask"]) expect((await failure(service.call(call, ...again))).code).toBe("store_error");
    slow.open();
    expect((await service.call("wait", "relay", token)).text).toBe("under way");
    expect(asked).toEqual(["under way"]);
    expect(service.warnings).toContainEqual(expect.stringContaining("could not be written"));

    // No call is needed: it catches up by itself.
    limitFiles(service, "unlimited");
    await until(async () => (await readHistory({ store: settings.store }, "relay")).items.length === 1);
    await service.call("ask", ...again);
    await service.kill();
    const next = start(settings);
    expect([await textsOf(next, "echo"), await textsOf(next, "relay")]).toEqual([accepted, ["under way"]]);
    expect(asked).toEqual(["under way", "refused"]);
  });

  test.each(["kill", "close"])("a %s loses nothing that was accepted", async (ending) => {
    const { settings, service, token, slow, accepted } = await filledUp();
    slow.open();
    await service.call("wait", "relay", token);
    if (ending === "kill") await service.kill();
    else expect(await failure(service.call("close"))).toMatchObject({ code: "store_error" });

    const next = start(settings);
    expect([await textsOf(next, "echo"), await textsOf(next, "relay")]).toEqual([accepted, ["under way"]]);
  });
});
