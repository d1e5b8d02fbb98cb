import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { lives } from "../test/lives.ts";
import { answering, reached, solo, stuckAt, until } from "../test/members.ts";

const never = () => new Promise(() => {});

test("a request that is under way at every death is given up, and one that only shared those deaths is not", async () => {
  const life = lives();
  let backend = stuckAt("s");
  let troupe = await life.start(solo(backend));
  const [culprit, bystander] = [
    await troupe.tell("s", "culprit", { conversation: "a" }),
    await troupe.tell("s", "bystander", { conversation: "b" }),
  ];
  for (let deaths = 0; deaths < 4; deaths++) {
    await life.crash();
    backend = stuckAt("s");
    await life.start(solo(backend));
    await reached(backend, "culprit");
  }
  await life.crash();
  troupe = await life.start(solo(answering()));
  expect((await troupe.poll("s", culprit)).error).toMatchObject({
    code: "agent_crashed",
    message: expect.stringContaining("died 4 times"),
  });
  expect((await troupe.wait("s", bystander)).text).toBe("s(bystander)");
});

describe.each(["init", "preRun"])("a death in %s", (callback) => {
  const hangingFor = (conversations, begun = []) => ({
    [callback]: ({ conversation }) => {
      begun.push(conversation);
      return conversations.includes(conversation) ? new Promise(() => {}) : undefined;
    },
  });

  test("counts against the request that waits for it, and not against one that only shared the deaths", async () => {
    const life = lives();
    const config = (...hanging) => solo("echo", { behavior: hangingFor(...hanging) });
    let troupe = await life.start(config(["a", "b"]));
    const culprit = await troupe.tell("s", "culprit", { conversation: "a" });
    const bystander = await troupe.tell("s", "bystander", { conversation: "b" });
    for (let deaths = 0; deaths < 4; deaths++) {
      await life.crash();
      const begun = [];
      await life.start(config(["a", "b"], begun));
      await until(() => begun.includes("a"));
    }
    await life.crash();
    const begun = [];
    troupe = await life.start(config([], begun));
    expect((await troupe.poll("s", culprit)).error?.message).toContain("died 4 times");
    expect((await troupe.wait("s", bystander)).text).toBe("echo: bystander");
    expect(begun).not.toContain("a");
  });

  test("counts once, however many of a request's agents were being set up", async () => {
    const life = lives();
    const panel = (...hanging) => ({
      c: {
        strategy: "consensus",
        agents: [..."vwxyz"].map((name) => ({
          name,
          backend: scriptedBackend(() => "VERDICT: approve"),
          behavior: hangingFor(...hanging),
        })),
      },
    });
    const token = await (await life.start(panel(["a"]))).tell("c", "go", { conversation: "a" });
    await life.crash();
    const begun = [];
    await life.start(panel(["a"], begun));
    await until(() => begun.filter((conversation) => conversation === "a").length === 5);
    await life.crash();
    expect((await (await life.start(panel([]))).wait("c", token)).text).toContain("approve");
  });
});

test("a preRun that succeeds at every start does not clear a request whose turn kills the process", async () => {
  const life = lives();
  const behavior = { preRun: () => ({ options: { apiKey: "not stored" } }) };
  const config = (backend) => solo({ ...backend, options: z.object({ apiKey: z.string().optional() }) }, { behavior });
  const token = await (await life.start(config(stuckAt("s")))).tell("s", "culprit", { conversation: "a" });
  for (let deaths = 0; deaths < 4; deaths++) {
    await life.crash();
    const backend = stuckAt("s");
    await life.start(config(backend));
    await reached(backend, "culprit");
  }
  await life.crash();
  expect((await (await life.start(config(answering()))).poll("s", token)).error?.message).toContain("died 4 times");
});

test("a clean close is never held against a request", async () => {
  const life = lives();
  let troupe = await life.start(solo(stuckAt("s")));
  const token = await troupe.tell("s", "slow");
  for (let deploys = 0; deploys < 6; deploys++) {
    await troupe.close();
    const backend = stuckAt("s");
    troupe = await life.start(solo(backend));
    await reached(backend, "slow");
  }
  expect((await troupe.poll("s", token)).status).toBe("pending");
});

describe("of two suspects whose init hung, the second runs", () => {
  async function suspects() {
    const life = lives();
    const start = async (hanging) => {
      const begun = [];
      const init = ({ conversation }) => begun.push(conversation) && hanging.includes(conversation) && never();
      const troupe = await life.start(solo("echo", { behavior: { init } }));
      return { troupe, begun };
    };
    const { troupe: first } = await start(["a", "b"]);
    const tokens = [
      await first.tell("s", "1", { conversation: "a" }),
      await first.tell("s", "2", { conversation: "b" }),
    ];
    for (let deaths = 0; deaths < 2; deaths++) {
      await life.crash();
      const { begun } = await start(["a", "b"]);
      await until(() => begun.includes("b"));
    }
    await life.crash();
    const { troupe, begun } = await start(["a"]);
    await until(() => begun.includes("a"));
    await flush();
    expect(begun).not.toContain("b");
    return { troupe, tokens, clock: life.clock };
  }

  test("when the first is cancelled", async () => {
    const { troupe, tokens } = await suspects();
    await troupe.cancel("s", tokens[0]);
    expect((await troupe.wait("s", tokens[1])).text).toBe("echo: 2");
  });

  test("after half a minute, since the first may be waiting for it", async () => {
    const { troupe, tokens, clock } = await suspects();
    await clock.advance(30_000);
    expect((await troupe.wait("s", tokens[1])).text).toBe("echo: 2");
  });
});

describe.each([
  ["a decision", { backend: "script", tools: [{ name: "ask" }], replies: [{ tool: "ask" }, "done"] }],
  ["a nested request", { ensemble: "slow" }],
])("while one member waits for %s, again at each start", (_, waiter) => {
  test.each(["init", "preTurn"])("the deaths in another's %s add up", async (callback) => {
    const life = lives();
    const start = async () => {
      const begun = [];
      const behavior = { [callback]: ({ conversation }) => conversation === "a" && begun.push(callback) && never() };
      const agents = [
        { name: "waiter", ...waiter },
        { name: "killer", backend: "echo", behavior },
      ];
      const slow = { agent: { backend: "script", tools: [{ name: "ask" }], replies: [{ tool: "ask" }, "done"] } };
      return { troupe: await life.start({ c: { strategy: "consensus", agents }, slow }), begun };
    };
    const { troupe } = await start();
    const token = await troupe.tell("c", "go", { conversation: "a" });
    await until(async () => (await troupe.approvals()).length);
    for (let deaths = 0; deaths < 4; deaths++) {
      await life.crash();
      const { begun } = await start();
      await until(() => begun.length);
      for (let left = 5; left > 0; left--) await flush();
    }
    await life.crash();
    expect((await (await start()).troupe.poll("c", token)).error?.message).toContain("died 4 times");
  });
});

test("deaths are not held against a request that only waits for a decision", async () => {
  const life = lives();
  const config = {
    inner: { agent: { backend: "script", tools: [{ name: "ask" }], replies: [{ tool: "ask" }, "{{result}}"] } },
    s: { agent: { ensemble: "inner" } },
  };
  let troupe = await life.start(config);
  const token = await troupe.tell("s", "go");
  await until(async () => (await troupe.approvals()).length);
  for (let deaths = 0; deaths < 6; deaths++) {
    await life.crash();
    troupe = await life.start(config);
    const seen = [];
    troupe.on("turn.event", ({ event }) => seen.push(event.type));
    await until(() => seen.includes("approval"));
  }
  await troupe.decide((await troupe.approvals())[0].id, { approve: true, output: "yes" });
  expect((await troupe.wait("s", token)).text).toBe("yes");
});
