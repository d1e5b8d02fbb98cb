import { createTroupe, defineTool } from "troupe";
import { manualClock } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { calling, troupeWithTools } from "../../test/calling-model.ts";

const add = defineTool({
  name: "add",
  description: "Adds.",
  input: z.object({ a: z.number(), b: z.number().default(10) }),
  run: ({ a, b }) => a + b,
});
const returning = (value) => defineTool({ name: "get", run: () => value });

/** A tool that never ends, and heeds no signal. */
function hanging(options) {
  let run = () => {};
  const started = new Promise((resolve) => {
    run = (_, context) => new Promise(() => resolve(context));
  });
  return { tool: defineTool({ name: "hang", run, ...options }), started };
}

test("a call is validated, run, streamed and answered", async () => {
  const { troupe, requests } = await troupeWithTools([add]);
  const events = [];
  for await (const event of troupe.stream("x", calling(["add", { a: 1, b: null }]))) events.push(event);
  expect(requests[0].tools[0].function).toMatchObject({
    name: "add",
    description: "Adds.",
    parameters: { required: expect.arrayContaining(["a"]) },
  });
  expect(events.filter(({ type }) => type.startsWith("tool_"))).toMatchObject([
    { type: "tool_use", id: "call_0", name: "add" },
    { type: "tool_result", id: "call_0", output: 11, isError: false },
  ]);
  expect(events.at(-1).reply.text).toBe('["11"]');
});

test("the calls of a step run at once, and their results keep the order", async () => {
  const waiting = [];
  const run = ({ n }) =>
    new Promise((resolve) => {
      if (waiting.unshift(() => resolve(n)) === 15) for (const release of waiting) release();
    });
  const warned = vi.spyOn(process, "emitWarning");
  const { results } = await troupeWithTools([{ name: "meet", input: { shape: { n: "integer" } }, run }]);
  const numbers = Array.from({ length: 15 }, (_, n) => n);
  expect(await results(...numbers.map((n) => ["meet", { n }]))).toEqual(numbers.map(String));
  expect(warned).not.toHaveBeenCalled();
});

test("whatever goes wrong with a call is a result that the model can act on", async () => {
  const boom = defineTool({ name: "boom", run: () => Promise.reject(new Error("no disk")) });
  const link = defineTool({
    name: "link",
    input: z.object({ to: z.string().transform((to) => new URL(to)) }),
    run: () => "",
  });
  const { results } = await troupeWithTools([add, boom, link]);
  const shown = await results(
    ["toString"],
    ["add", '{"a":'],
    ["add", { a: "1" }],
    ["boom", ""],
    ["link", { to: "x" }],
    ["add", { a: 1 }],
  );
  expect(shown).toEqual([
    expect.stringContaining('no tool "toString". The tools are: add, boom, link'),
    expect.stringContaining("not JSON"),
    expect.stringMatching(/Invalid arguments: a: .*expected number/),
    expect.stringContaining("no disk"),
    expect.stringContaining("Invalid URL"),
    "11",
  ]);
});

test("an input that is not an object travels wrapped, and may become a date", async () => {
  const years = defineTool({
    name: "years",
    input: z.array(z.coerce.date()),
    run: (dates) => dates.map((date) => date.getUTCFullYear()),
  });
  const { results, requests } = await troupeWithTools([years]);
  expect(await results(["years", { value: ["2020-05-05"] }])).toEqual(["[2020]"]);
  expect(requests[0].tools[0].function.parameters.required).toEqual(["value"]);
});

const loop = {};
loop.loop = loop;

test.each([
  ["nothing", undefined, /^null$/],
  ["blank text", " ", /no output/],
  ["what JSON lacks", { n: 2n, s: new Set([1]), m: new Map([["k", 1]]) }, /^\{"n":"2","s":\[1\],"m":\{"k":1\}\}$/],
  ["numbers that JSON lacks", [Number.NaN, -1 / 0], /^\["NaN","-Infinity"\]$/],
  ["a pattern and headers", [/a/i, new Headers({ k: "v" })], /^\["\/a\/i",\[\["k","v"\]\]\]$/],
  ["a file that it did not decode", Buffer.from("text"), /^\(4 bytes, which the tool must decode/],
  ["bytes among its fields", { id: 7, body: new Blob(["ab"]) }, /^\{"id":7,"body":"\(2 bytes/],
  ["an iterator", new Map([["k", 1]]).values(), /cannot be passed on: .*an iterator/],
  ["a function", () => 1, /cannot be passed on: it is a function/],
  ["a cycle", loop, /ran, but its result cannot be passed on/],
  ["too much", `x${"😀".repeat(150_000)}`, /\uFFFD\n\[100001 more characters were cut/],
  ["a false image", { type: "image", data: "aGVsbG8=" }, /not a JPEG/],
  ["data that mentions images", [{ type: "image", id: 7 }], /"id":7/],
])("a tool that returns %s", async (_, value, shown) => {
  const { results } = await troupeWithTools([returning(value)]);
  expect(await results(["get"])).toEqual([expect.stringMatching(shown)]);
});

test("the model is told what each branch of a union objects to", async () => {
  const input = z.object({ to: z.union([z.object({ email: z.email() }), z.object({ id: z.int() })]) });
  const { results } = await troupeWithTools([{ name: "send", input, run() {} }]);
  expect(await results(["send", { to: { email: 1 } }])).toEqual([
    expect.stringMatching(/to: .*email: .*received number \| or id: .*expected number/),
  ]);
});

test("a pattern with flags does not bind the model without them", async () => {
  const input = z.object({
    code: z
      .string()
      .describe("A code.")
      .regex(/^[a-z]+$/i)
      .optional(),
  });
  const { results, requests } = await troupeWithTools([{ name: "look", input, run: ({ code }) => code }]);
  expect(await results(["look", { code: "AB" }], ["look", { code: "1" }])).toEqual([
    "AB",
    expect.stringContaining("Invalid"),
  ]);
  expect(requests[0].tools[0].function.parameters.properties.code).toEqual({
    anyOf: [{ type: "string" }, { type: "null" }],
    description: "A code. (pattern: /^[a-z]+$/i)",
  });
});

test("an MCP server in another client's form is not sent to the provider as its own tool", async () => {
  const pasted = { type: "http", url: "http://127.0.0.1/mcp", headers: { Authorization: "Bearer key" } };
  await expect(troupeWithTools([pasted])).rejects.toThrow("an MCP server is given as {mcp:");
});

test("a tool may return an image as bytes", async () => {
  const parts = [
    { type: "text", text: "A dot." },
    { type: "image", data: Buffer.from("GIF89a....") },
  ];
  const { results, requests } = await troupeWithTools([returning(parts)]);
  expect(await results(["get"])).toEqual([expect.stringContaining("A dot.")]);
  expect(JSON.stringify(requests[1].messages.at(-1))).toContain("data:image/gif;base64,R0lGODlh");
});

test("call ids differ where the provider's repeat", async () => {
  const contexts = [];
  const { troupe } = await troupeWithTools([defineTool({ name: "note", run: (_, context) => contexts.push(context) })]);
  const { token } = await troupe.ask("x", JSON.stringify([[["note"], ["note"]], [["note"]]]));
  await troupe.ask("x", calling(["note"]));
  expect(new Set(contexts.map(({ callId }) => callId)).size).toBe(4);
  expect(contexts[0]).toMatchObject({ token, agent: "x" });
});

test("a tool knows whose conversation it serves, also under a fallback", async () => {
  const whose = defineTool({ name: "whose", run: (_, { conversation, tenant }) => `${tenant}/${conversation}` });
  const { troupe, member, results } = await troupeWithTools([whose]);
  expect(await results(["whose"])).toEqual(["undefined/default"]);
  await troupe.start({ name: "y", agent: { backend: "script", replies: [{ error: "quota" }], fallback: member } });
  const { text } = await troupe.forTenant("acme").ask("y", calling(["whose"]), { conversation: "c1" });
  expect(JSON.parse(text)).toEqual(["acme/c1"]);
});

test("call ids differ after a fallback in mid-turn", async () => {
  const ids = [];
  const note = defineTool({ name: "note", run: (_, { callId }) => ids.push(callId) });
  const sent = [];
  const failingOnce = (url, init) =>
    sent.push(url) === 2 ? Promise.resolve(new Response("{}", { status: 500 })) : fetch(url, init);
  const { troupe, member } = await troupeWithTools([note]);
  await troupe.start({ name: "y", agent: { ...member, fetch: failingOnce, maxRetries: 0, fallback: [member] } });
  await troupe.ask("y", JSON.stringify([[["note"]], [["note"]]]));
  expect(new Set(ids).size).toBe(2);
});

test("a timeout aborts the tool, and the turn goes on", async () => {
  const clock = manualClock();
  const { tool, started } = hanging({ timeoutMs: 500 });
  const { results } = await troupeWithTools([tool], { clock });
  const shown = results(["hang"]);
  const { signal } = await started;
  await clock.advance(500);
  expect(await shown).toEqual([expect.stringContaining("timed out after 500 ms")]);
  expect(signal.reason.code).toBe("timeout");
});

test("a cancel aborts the tool and is no result; the next turn works", async () => {
  const clock = manualClock();
  const { tool, started } = hanging();
  const { troupe, results, requests } = await troupeWithTools([tool, add], { clock });
  const token = await troupe.tell("x", calling(["hang"]));
  const { signal } = await started;
  await troupe.cancel("x", token);
  expect(signal.reason.code).toBe("cancelled");
  expect(await results(["add", { a: 1 }])).toEqual(["11"]);
  expect(requests).toHaveLength(3);
  await troupe.close();
  expect(clock.pending).toBe(0);
});

test.each([
  [[add, add], /tools.*1.*two tools are named "add"/],
  [[{ name: "has space", run() {} }], /name: may hold only letters/],
  [[{ name: "a", run() {}, needApproval: true }], /needApproval/],
  [[{ name: "a", input: { city: "string" } }], /input: .*shape/],
  [[{ mcp: {} }], /either command or url/],
  [[{ mcp: { url: "http://127.0.0.1:1", args: [] } }], /args: goes with command/],
  [[{ mcp: { command: "node" }, alow: ["a"] }], /alow/],
  [[{ type: "web_search", needsApproval: true }], /cannot wait for an approval/],
  [[{ type: "function", function: { name: "a" } }], /name, description, input, run/],
  [["add"], /expected a tool/],
])("faulty tools are refused at start (%#)", async (tools, message) => {
  const starting = createTroupe(
    { ensembles: { x: { agent: { model: "gpt-5", apiKey: "none", tools } } } },
    { env: {} },
  );
  await expect(starting).rejects.toMatchObject({ code: "invalid_config", message: expect.stringMatching(message) });
});

test("defineTool checks at once", () => {
  expect(() => defineTool({ name: "a", run: "later" })).toThrow(/run: expected a function/);
});
