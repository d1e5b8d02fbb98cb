import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../core/test/stage.ts";

const poolOf = (size, agent, more) => stage({ p: { strategy: "pool", size, agent, ...more } });
const instant = () => scriptedBackend(({ text }) => text);

test("workers take turns, and unrelated requests never see each other", async () => {
  const backend = instant();
  const { troupe } = await poolOf(3, { backend });
  for (const text of "abcd") await troupe.ask("p", text);
  expect(backend.calls.map(({ agent }) => agent)).toEqual(["worker-1", "worker-2", "worker-3", "worker-1"]);
  expect(backend.calls.flatMap(({ history }) => history)).toEqual([]);
});

test("a waiting request goes to whichever worker is free first", async () => {
  const backend = scriptedBackend();
  const { troupe } = await poolOf(2, { backend });
  for (const text of "abcd") await troupe.tell("p", text);
  await flush();
  expect(await troupe.status("p")).toMatchObject({ running: 2, queued: 2 });
  backend.calls[1].respond("done");
  await flush();
  backend.calls[2].respond("done");
  await flush();
  expect(backend.calls.map(({ agent, text }) => `${agent} ${text}`)).toEqual([
    "worker-1 a",
    "worker-2 b",
    "worker-2 c",
    "worker-2 d",
  ]);
});

test("size bounds throwaway conversations too", async () => {
  const backend = scriptedBackend();
  const { troupe } = await poolOf(2, { backend });
  for (const text of "abcd") await troupe.tell("p", text, { ephemeral: true });
  await flush();
  expect(backend.calls).toHaveLength(2);
});

test("a named conversation keeps to one worker, which remembers", async () => {
  const backend = instant();
  const { troupe } = await poolOf(3, { backend });
  await Promise.all(["a", "b"].map((text) => troupe.ask("p", text, { conversation: "ann" })));
  expect(backend.calls[1]).toMatchObject({ agent: backend.calls[0].agent, history: ["a", "a"] });
});

test("a worker's death strands neither the run nor the queue behind it", async () => {
  let inits = 0;
  const behavior = { init: () => void inits++, preTurn: ({ text }) => (text === "poison" ? text.no.such : undefined) };
  const { troupe } = await poolOf(1, { backend: instant(), behavior, restart: false });
  for (const text of ["poison", "a", "poison", "b"]) troupe.tell("p", text);
  expect((await troupe.drain("p")).map(({ text, error }) => text ?? error.code)).toEqual([
    "agent_crashed",
    "a",
    "agent_crashed",
    "b",
  ]);
  expect(inits).toBe(3);
});

test("a dead worker's mailbox goes to its replacement", async () => {
  const behavior = {
    onResponse: ({ text }) => ({ halt: text === "halt" }),
    preTurn: ({ text }) => (text === "poison" ? text.no.such : undefined),
  };
  const { troupe } = await poolOf(1, { backend: instant(), behavior, restart: false });
  await troupe.ask("p", "halt");
  for (const text of ["poison", "a", "b"]) await troupe.tell("p", text);
  await troupe.resume("p");
  await flush();
  expect((await troupe.inbox("p")).map(({ reply, error }) => reply?.text ?? error.code)).toEqual([
    "agent_crashed",
    "a",
    "b",
  ]);
});

test("a halted worker is passed over while another can work", async () => {
  const { troupe } = await poolOf(2, {
    backend: instant(),
    behavior: { onResponse: ({ text }) => ({ halt: text === "halt" }) },
  });
  await troupe.ask("p", "halt");
  for (const text of ["a", "b", "halt"]) expect((await troupe.ask("p", text)).turns[0].agent).toBe("worker-2");
  expect((await failure(troupe.ask("p", "c"))).code).toBe("halted");
});

test("worker 10 does not sort before worker 2", async () => {
  const { troupe } = await poolOf(11, { backend: "echo" });
  await Promise.all(Array.from({ length: 11 }, () => troupe.ask("p", "hi")));
  expect((await troupe.status("p")).agents.map(({ name }) => name)).toEqual(
    Array.from({ length: 11 }, (_, n) => `worker-${n + 1}`),
  );
});
