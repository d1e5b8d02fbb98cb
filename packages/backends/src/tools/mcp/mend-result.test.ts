import { describe, expect, test } from "vitest";
import { troupeWithTools } from "../../../test/calling-model.ts";
import { revisions, scriptedMcpServer } from "../../../test/scripted-mcp-server.ts";

const open = { type: "object", properties: {} };
const good = { name: "good", inputSchema: open };
const text = (text) => ({ type: "text", text });

describe.each(revisions)("in %s", (revision) => {
  async function serving(tools, entry = {}) {
    const { mcp } = await scriptedMcpServer(revision, { tools });
    const member = await troupeWithTools([{ mcp, ...entry }]);
    const warnings = [];
    member.troupe.on("warning", ({ message }) => warnings.push(message));
    return { ...member, warnings, shown: () => member.requests[0].tools.map((tool) => tool.function) };
  }

  const loose = (properties) => ({ type: "object", properties, additionalProperties: true });

  test.each([
    [{}, open],
    [null, open],
    [undefined, open],
    [[], open],
    [{ type: "string" }, open],
    [{ type: "object", properties: null, required: null, anyOf: 5 }, open],
    [JSON.stringify(loose({ a: { type: "string" } })), loose({ a: { type: "string" } })],
    [{ properties: { a: { type: "string" } }, additionalProperties: true }, loose({ a: { type: "string" } })],
    [
      loose({
        a: null,
        b: { type: "str", required: true },
        c: { type: "array", items: { enum: null, default: null } },
      }),
      loose({ a: {}, b: {}, c: { type: "array", items: { default: null } } }),
    ],
  ])("the inputSchema %j is mended, with one warning", async (inputSchema, parameters) => {
    const { results, shown, warnings } = await serving([{ name: "odd", inputSchema }, good]);
    expect(await results(["odd"], ["good"])).toEqual(["ran", "ran"]);
    await results(["odd"]);
    expect(shown()[0].parameters).toEqual(parameters);
    expect(warnings).toEqual([expect.stringContaining('"odd" with an invalid inputSchema')]);
  });

  test("a valid schema is untouched, even where its fields are named like keywords", async () => {
    const inputSchema = loose({ type: { const: null }, required: { enum: [null, 1] }, items: true });
    const { results, shown, warnings } = await serving([{ name: "odd", inputSchema }]);
    await results(["odd"]);
    expect(shown()[0].parameters).toEqual(inputSchema);
    expect(warnings).toEqual([]);
  });

  test("fields that are null or of the wrong type do not cost a tool", async () => {
    const odd = { description: null, title: "Odd", annotations: 7, icons: null, outputSchema: [], _meta: null };
    const { results, shown } = await serving([{ ...good, ...odd }]);
    expect(await results(["good"])).toEqual(["ran"]);
    expect(shown()[0].description).toBe("Odd");
  });

  test("entries with no name, a repeated name or an unreadable schema are left out", async () => {
    const unreadable = { name: "unreadable", inputSchema: { type: "object", $ref: "#/%" } };
    const { results, offered, warnings } = await serving([null, "x", { name: 7 }, good, good, unreadable]);
    expect(await results(["good"])).toEqual(["ran"]);
    expect(offered()).toEqual(["good"]);
    expect(warnings).toEqual([/no name/, /more than once/, /"unreadable"/].map((text) => expect.stringMatching(text)));
  });

  test("a tool that allow leaves out draws no warning", async () => {
    const { results, warnings } = await serving([{ name: "odd" }, good], { allow: ["good"] });
    expect(await results(["good"])).toEqual(["ran"]);
    expect(warnings).toEqual([]);
  });

  test.each([
    [{ content: [text("paid")] }, "paid"],
    [{ content: [text("paid")], structuredContent: null, isError: null }, "paid"],
    [{ content: [text("paid")], structuredContent: { usd: "five" } }, "paid"],
    [{ content: [text("paid")], structuredContent: [1] }, "paid"],
    [{ content: null, structuredContent: { usd: null } }, '{"usd":null}'],
    [{ structuredContent: 0 }, "0"],
    [{ content: [], structuredContent: null }, "(no output)"],
    [{ content: "paid" }, "paid"],
    [{ content: [{ ...text("paid"), annotations: null, _meta: null }, null, { text: "twice" }] }, /^paid\s+twice$/],
    [{ content: [{ type: "json", json: 5 }] }, '{"type":"json","json":5}'],
    [{ content: [{ type: "image", data: "AAAA" }] }, "[malformed image content]"],
  ])("the result %j reaches the model, because the tool ran", async (result, expected) => {
    const outputSchema = { type: "object", properties: { usd: { type: "number" } }, required: ["usd"] };
    const { troupe } = await serving([{ name: "pay", inputSchema: { type: "object" }, outputSchema }]);
    const events = [];
    for await (const event of troupe.stream("x", JSON.stringify([[["pay", { result }]]]))) events.push(event);
    expect(events.find(({ type }) => type === "tool_result").isError).toBe(false);
    const shown = JSON.parse(events.at(-1).reply.text);
    expect(shown).toEqual([typeof expected === "string" ? expected : expect.stringMatching(expected)]);
  });
});
