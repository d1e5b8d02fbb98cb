import fc from "fast-check";
import { createTroupe, defineBackend, jsonEvents, textDeltas } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { schemaCases } from "../../test/json-schema-cases.ts";

/** Emits strings as deltas, anything else as it is, and ends on the text of its last step. */
const writing = (...steps) =>
  defineBackend({
    name: "writing",
    async run({ emit }) {
      let text = "";
      for (const step of steps) {
        emit(typeof step === "string" ? { type: "text", text: step } : step);
        text = step.type === "discard" ? "" : text + (step.text ?? step);
        await Promise.resolve();
      }
      emit({ type: "result", text });
    },
  });

async function streamOf(ensemble, options) {
  const troupe = await createTroupe({ ensembles: { x: ensemble } });
  onTestFinished(() => troupe.close());
  return troupe.stream("x", "go", options);
}

async function all(iterable, into = []) {
  for await (const item of iterable) into.push(item);
  return into;
}

function previews(stream, options) {
  const log = [];
  return all(textDeltas(stream, { ...options, onDiscard: () => log.push("<erase>") }), log);
}

function valueBuiltFrom(events) {
  const holder = {};
  const open = [];
  for (const event of events.slice(events.findLastIndex(({ type }) => type === "discard") + 1)) {
    if (event.type.endsWith("_end")) expect(open.pop().path).toEqual(event.path);
    if (event.type !== "value" && !event.type.endsWith("_start")) continue;
    const value = event.type === "value" ? event.value : event.type === "array_start" ? [] : {};
    (open.at(-1)?.value ?? holder)[event.path.at(-1) ?? "root"] = value;
    if (event.type !== "value") open.push({ path: event.path, value });
  }
  expect(open).toEqual([]);
  return holder.root;
}

const final = (text) => ({ type: "text", text, final: true });
const discard = { type: "discard" };
const pipeline = (...backends) => ({
  strategy: "pipeline",
  stages: backends.map((backend, at) => ({ name: `s${at}`, backend })),
});

test("text is held back until it is known to be the reply's", async () => {
  const live = pipeline(writing(final("draft")), writing(final("a"), final("b"), "c"));
  expect(await all(textDeltas(await streamOf(live)))).toEqual(["a", "b", "c"]);
  const retried = { agent: { backend: writing("wrong", discard, "ri", "ght") } };
  expect(await all(textDeltas(await streamOf(retried)))).toEqual(["right"]);
  expect(await previews(await streamOf(retried))).toEqual(["wrong", "<erase>", "ri", "ght"]);
});

test("final text that is tried again is never doubled", async () => {
  const retriedAs = (...texts) =>
    streamOf({ agent: { backend: writing(final("one t"), discard, ...texts.map(final)) } });
  expect(await all(textDeltas(await retriedAs("on", "e two", "!")))).toEqual(["one t", "wo", "!"]);
  await expect(all(textDeltas(await retriedAs("other")))).rejects.toMatchObject({ code: "connection" });
  expect(await previews(await retriedAs("other"))).toEqual(["one t", "<erase>", "other"]);
});

test("members that write at once do not interleave, and one can be picked", async () => {
  const agents = [
    { name: "a", backend: writing("1", "2") },
    { name: "b", backend: writing("x", "y", "z", "!") },
  ];
  const panel = { strategy: "consensus", agents, rounds: 1, earlyStop: false };
  const shown = (await previews(await streamOf(panel))).join("").split("<erase>");
  expect(shown).toEqual(["12", "xyz!", expect.stringMatching(/^NO CONSENSUS/)]);
  expect(await previews(await streamOf(panel), { agent: "b" })).toEqual(["x", "y", "z", "!"]);
  await expect(previews(await streamOf(panel), { agent: "c" })).rejects.toThrow(/No member "c".*a, b/);
});

test("parse events", async () => {
  const backend = writing('{"name":"A', 'da","tags":[1', "]}");
  const stream = await streamOf({ agent: { backend } }, { output: { shape: { name: "string", tags: ["integer"] } } });
  expect(await all(jsonEvents(stream))).toEqual([
    { type: "object_start", path: [] },
    { type: "key", path: ["name"], key: "name" },
    { type: "string_delta", path: ["name"], text: "A" },
    { type: "string_delta", path: ["name"], text: "da" },
    { type: "value", path: ["name"], value: "Ada" },
    { type: "key", path: ["tags"], key: "tags" },
    { type: "array_start", path: ["tags"] },
    { type: "value", path: ["tags", 0], value: 1 },
    { type: "array_end", path: ["tags"] },
    { type: "object_end", path: [] },
  ]);
});

test.each([
  ["a repair", { agent: { backend: "script", replies: ['{"a":1}', '{"a":"x"}'] } }, z.string(), "x"],
  ["a transform", { agent: { backend: writing('{"a":"x"}') } }, z.string().toUpperCase(), "X"],
  [
    "an earlier member's JSON",
    {
      strategy: "pipeline",
      stages: [{ backend: writing('{"b":1}'), output: { type: "object" } }, { backend: writing('{"a":"x"}') }],
    },
    z.string(),
    "x",
  ],
])("%s is withdrawn, and the events end on the reply's value", async (_, ensemble, a, expected) => {
  const events = await all(jsonEvents(await streamOf(ensemble, { output: z.object({ a }) })));
  expect(events.filter(({ type }) => type === "discard")).toHaveLength(1);
  expect(valueBuiltFrom(events)).toEqual({ a: expected });
});

test("the events rebuild any value", async () => {
  const troupe = await createTroupe({});
  onTestFinished(() => troupe.close());
  const property = fc.asyncProperty(schemaCases, async ({ schema, value, wire }) => {
    await troupe.start({ name: "x", agent: { backend: writing(...JSON.stringify(wire).match(/.{1,3}/gs)) } });
    const events = await all(jsonEvents(troupe.stream("x", "go", { output: schema })));
    await troupe.stop("x");
    expect(JSON.stringify(valueBuiltFrom(events))).toBe(JSON.stringify(value));
  });
  await fc.assert(property, { seed: 6, numRuns: 150 });
});

test("parse events of a reply that is not structured are an error", async () => {
  await expect(all(jsonEvents(await streamOf({ agent: { backend: "echo" } })))).rejects.toThrow(/output/);
});

test.each([textDeltas, jsonEvents])("leaving %o while it waits cancels the request", async (read) => {
  const backend = scriptedBackend();
  const reader = read(await streamOf({ agent: { backend } }));
  const waiting = reader.next();
  await expect.poll(() => backend.calls.length, { timeout: 30_000 }).toBe(1);
  await reader.return();
  expect(await waiting).toMatchObject({ done: true });
  expect(backend.calls[0].turn.signal.aborted).toBe(true);
});
