import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../core/test/stage.ts";

const boardOf = (backend, more) =>
  stage({
    s: {
      strategy: "switchboard",
      agents: ["billing", "billing-eu", "tech"].map((name) => ({ name, backend, description: `all about ${name}` })),
      ...more,
    },
  });
const byName = () => scriptedBackend(({ agent }) => agent);

test("the caller names the agent, or the default answers; each remembers its own", async () => {
  const backend = byName();
  const { troupe } = await boardOf(backend, { default: "tech" });
  expect(await troupe.ask("s", "one", { agent: "billing" })).toMatchObject({
    text: "billing",
    details: { agent: "billing" },
  });
  expect((await troupe.ask("s", "two")).text).toBe("tech");
  await troupe.ask("s", "three", { agent: "billing" });
  expect(backend.calls[2].history).toEqual(["one", "billing"]);
});

test("an unknown or missing agent lists the known ones", async () => {
  const { troupe } = await boardOf(byName());
  const message = expect.stringContaining("billing, billing-eu, tech");
  expect(await failure(troupe.ask("s", "hi", { agent: "sales" }))).toMatchObject({ code: "not_found", message });
  expect(await failure(troupe.ask("s", "hi"))).toMatchObject({ code: "invalid_input", message });
  expect((await failure(boardOf(byName(), { default: "sales" }))).code).toBe("invalid_config");
});

test("it is first in, first out for each agent, and parallel across them", async () => {
  const backend = scriptedBackend();
  const { troupe } = await boardOf(backend);
  for (const [text, agent] of [
    ["1", "tech"],
    ["2", "tech"],
    ["3", "billing"],
  ])
    await troupe.tell("s", text, { agent });
  await flush();
  expect(backend.calls.map(({ text }) => text)).toEqual(["1", "3"]);
});

test.each([
  ["**Tech**.", "tech"],
  ["billing-eu", "billing-eu"],
  ["Not tech or billing-eu, I think.\nbilling", "billing"],
  ['{"agent": "tech"}', "tech"],
  ["tech\n\nThis is no billing matter.", "tech"],
  ["**Agent:** tech\n**Reason:** it is not about billing", "tech"],
  ["tech (not billing)", "tech"],
  ["Tech. The crash has nothing to do with billing.", "tech"],
  ["<think>billing\nor not</think>\nI would pick tech for this.\nGood luck!", "tech"],
  ["tech or billing", "invalid_output"],
  ["a technician", "invalid_output"],
])("a router that says %j gives %s", async (choice, expected) => {
  const router = scriptedBackend([choice]);
  const { troupe } = await boardOf(byName(), { router: { backend: router } });
  expect(
    await troupe.ask("s", "help").then(
      ({ text }) => text,
      ({ code }) => code,
    ),
  ).toBe(expected);
  expect(router.calls[0].text).toContain("- tech: all about tech");
});

test("the caller's choice skips the router, and the default catches its misses", async () => {
  const router = scriptedBackend(["no idea"]);
  const { troupe } = await boardOf(byName(), { router: { backend: router }, default: "billing" });
  expect((await troupe.ask("s", "help", { agent: "tech" })).text).toBe("tech");
  expect((await troupe.ask("s", "help")).text).toBe("billing");
});

test("other strategies refuse the agent option", async () => {
  const { troupe } = await stage({ a: { agent: { backend: "echo" } } });
  expect((await failure(troupe.ask("a", "hi", { agent: "x" }))).message).toContain("switchboard");
});
