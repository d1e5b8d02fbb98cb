import { expect, test } from "vitest";
import { fail, provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const rejection = (message) => fail(400, { error: { type: "invalid_request_error", message } });
const quote =
  "In context=('properties', 'size'), \" is not allowed in string literals for structured outputs (strict=true).";
const shape = { size: { enum: ['7"', '12"'] } };
const formatIn = (body) => body.text?.format ?? body.response_format ?? body.output_config?.format;

test.each([
  ["responses", `Invalid schema for response_format 'answer': ${quote}`],
  ["chat", `Invalid schema for response_format 'answer': ${quote}`],
  ["anthropic", "The compiled grammar is too large, which would cause performance issues."],
  ["anthropic", "output_config.format.schema: For 'string' type, this property is not supported"],
])("%s: an output schema that is rejected goes in the instructions, and the next is enforced", async (api, message) => {
  const server = await provider(rejection(message), JSON.stringify({ size: '7"' }));
  const { ask, warnings } = await troupeOf(server.member(api));
  expect((await ask("Which?", { output: { shape } })).parsed).toEqual({ size: '7"' });
  await ask("Again", { output: { shape: { size: "string" } } });
  expect(server.bodies.map((body) => !!formatIn(body))).toEqual([true, false, true]);
  expect(server.requests[1].text).toContain("It must match this JSON Schema");
  expect(warnings).toEqual([expect.stringContaining("cannot enforce")]);
});

test("a tool's schema that strict mode rejects is sent as written, and other members stay strict", async () => {
  const server = await provider(rejection(`Invalid schema for function 'pick': ${quote}`), "{}");
  const memberWith = (shape) => server.member("responses", { tools: [{ name: "pick", input: { shape }, run() {} }] });
  const { troupe, ask } = await troupeOf(memberWith(shape));
  await ask("Pick.", { output: { shape: { "size?": "string" } } });
  await troupe.start({ name: "b", agent: memberWith({ size: "string" }) });
  await troupe.ask("b", "Pick.");
  expect(server.bodies.map(({ tools }) => tools[0].strict)).toEqual([true, false, true]);
  expect(formatIn(server.bodies[1]).strict).toBe(true);
});

test("a schema that is rejected in every form fails with the provider's words", async () => {
  const server = await provider(rejection("Invalid schema for function 'pick': array schema missing items."));
  const { failure } = await troupeOf(server.member("chat", { tools: [{ name: "pick", run() {} }] }));
  expect(await failure()).toMatchObject({ code: "provider_error", message: expect.stringContaining("missing items") });
  expect(server.requests).toHaveLength(2);
});

test.each(dialects)("%s takes a tool with a choice at its root, and one with a list of anything", async (dialect) => {
  const properties = { id: { type: "integer" }, name: { type: "string" } };
  const run = (input) => input;
  const tools = [
    { name: "find", input: { type: "object", properties, anyOf: [{ required: ["id"] }, { required: ["name"] }] }, run },
    { name: "tag", input: { type: "object", properties: { tags: { type: "array" } } }, run },
  ];
  const calls = [
    { name: "find", input: { value: { id: 7 } } },
    { name: "find", input: { value: {} } },
    { name: "tag", input: { tags: [1, "a"] } },
  ];
  const server = await provider({ calls }, "Done.");
  const { of } = await (await troupeOf(server.member(dialect, { tools }))).run();
  const results = of("tool_result").toSorted((a, b) => a.id.localeCompare(b.id));
  expect(results.map(({ output }) => output)).toEqual([
    { id: 7 },
    expect.stringMatching(/^Invalid/),
    { tags: [1, "a"] },
  ]);
});
