import { createTroupe, defineTool, withJsonSchema } from "troupe";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { failure, stage } from "../../../core/test/stage.ts";
import { troupeWithTools } from "../../test/calling-model.ts";

const starting = (member) =>
  failure(createTroupe({ ensembles: { a: { agent: { backend: "script", replies: ["1"], ...member } } } }));
const answering = async (text) => (await stage({ a: { agent: { backend: "script", replies: [text] } } })).troupe;

const isoDate = z.codec(z.iso.datetime(), z.date(), {
  decode: (text) => new Date(text),
  encode: (date) => date.toISOString(),
});
const tree = z.object({
  get children() {
    return z.array(tree);
  },
  born: z.lazy(() => z.date()),
});
const moment = "2020-05-05T00:00:00.000Z";

describe("what a model cannot write is refused at start, in a tool's input and in an output", () => {
  test.each([
    ["at is z.date()", z.date()],
    ["at is z.bigint()", z.int64()],
    ["at is z.map()", z.map(z.string(), z.string())],
    ["at is z.set()", z.set(z.string())],
    ["at is z.nan()", z.nan()],
    ["at is z.symbol()", z.symbol()],
    ["at is z.file()", z.file()],
    ["at is z.function()", z.function()],
    ["at is z.void()", z.void()],
    ["at is z.undefined()", z.undefined()],
    ["at is z.instanceof(URL)", z.instanceof(URL)],
    ["at is z.instanceof(Date)", mini.instanceof(Date)],
    ["at is a literal bigint", z.literal(["a", 1n])],
    ["at is an object with a symbol", z.object({ [Symbol("key")]: z.string() })],
    ["at is z.date()", z.date().nullish().default(null).readonly().describe("When.")],
    ["at is z.date()", z.date().catch(new Date(0))],
    ["at is z.date()", z.date().or(z.null())],
    ["at is z.date()", z.date().transform(String)],
    ["at is z.date()", z.unknown().pipe(z.date())],
    ["at.*.1 is z.date()", z.array(z.tuple([z.string(), z.date()]))],
    ["at.*.* is z.date()", z.record(z.string(), z.object({}).catchall(z.date()))],
    ["at.b is z.date()", z.object({ a: z.string() }).and(z.object({ b: z.date() }))],
    ["at.b is z.date()", z.union([z.object({ a: z.string() }), z.object({ b: z.date() })])],
    ["at.born is z.date()", tree],
  ])("%s (%#)", async (words, at) => {
    const schema = z.object({ at });
    const refusal = { code: "invalid_config", message: expect.stringContaining(words) };
    expect(await starting({ tools: [{ name: "t", input: schema }] })).toMatchObject(refusal);
    expect(await starting({ output: schema })).toMatchObject(refusal);
  });

  test("with the way out that suits each", async () => {
    const schema = mini.object({ at: mini.date() });
    expect(() => defineTool({ name: "t", input: schema })).toThrow(
      "input: at is z.date(), which a model cannot write in JSON. Use z.coerce.date()",
    );
    expect(await failure((await answering("1")).ask("a", "go", { output: schema }))).toMatchObject({
      code: "invalid_input",
      message: expect.stringContaining("Use z.iso.datetime()"),
    });
  });

  test("even when it is paired with a JSON Schema", () => {
    expect(() => defineTool({ name: "t", input: withJsonSchema(z.date(), { type: "string" }) })).toThrow("z.date()");
  });

  test("in a library that throws, and in one that asks a fallback, as ArkType does", () => {
    const tool = (vendor, input) => () =>
      defineTool({ name: "t", input: { "~standard": { version: 1, vendor, validate() {}, jsonSchema: { input } } } });
    const throwing = () => {
      throw new Error("no dates");
    };
    const asking = ({ libraryOptions }) => ({ properties: { at: { items: libraryOptions?.fallback.date() ?? {} } } });
    expect(tool("valibot", throwing)).toThrow(/no dates.*a date is a string/);
    expect(tool("arktype", asking)).toThrow("at.* is a Date");
  });
});

test.each([
  [z.coerce.date(), { type: "string", format: "date-time" }, moment, new Date(moment)],
  [mini.coerce.date(), { type: "string", format: "date-time" }, moment, new Date(moment)],
  [z.coerce.date().describe("When."), { format: "date-time", description: "When." }, moment, new Date(moment)],
  [z.coerce.date().meta({ format: "date" }), { type: "string", format: "date" }, "2020-05-05", new Date(moment)],
  [z.coerce.date().optional(), { anyOf: [{ type: "string" }, { type: "null" }] }, null, undefined],
  [z.coerce.bigint().default(1n), { anyOf: [{ type: "string" }, {}] }, "9007199254740993", 9007199254740993n],
  [isoDate, { type: "string" }, moment, new Date(moment)],
  [z.string().pipe(z.coerce.date()).pipe(z.date()), { type: "string" }, moment, new Date(moment)],
  [z.preprocess((text) => new Date(text), z.date()), { type: "string" }, moment, new Date(moment)],
  [z.array(z.int()).transform((list) => new Set(list)), { type: "array" }, [1], new Set([1])],
  [z.union([z.string(), z.date(), z.undefined()]).describe("When."), { type: "string" }, "now", "now"],
  [z.custom((value) => value === "a").meta({ type: "string" }), { type: "string" }, "a", "a"],
])("a tool gets what its schema makes of JSON, and the model is shown that JSON (%#)", async (at, shown, sent, got) => {
  const inputs = [];
  const { object } = at instanceof z.ZodType ? z : mini;
  const tool = { name: "t", input: object({ at }), run: (input) => inputs.push(input.at) };
  const { results, requests } = await troupeWithTools([tool]);
  await results(["t", { at: sent }]);
  expect(inputs).toEqual([got]);
  expect(requests[0].tools[0].function).toMatchObject({ strict: true, parameters: { properties: { at: shown } } });
});

test.each([z.any(), z.unknown(), z.json(), z.custom(Array.isArray), z.instanceof(Array)])(
  "a schema that takes JSON of any form works in both places (%#)",
  async (at) => {
    const schema = z.object({ at });
    const { results } = await troupeWithTools([{ name: "t", input: schema, run: (input) => input }]);
    expect(await results(["t", { at: [1] }])).toEqual(['{"at":[1]}']);
    expect((await (await answering('{"at":[1]}')).ask("a", "go", { output: schema })).parsed).toEqual({ at: [1] });
  },
);

test("an output that takes anything can be given as its JSON Schema, as it is to a server or a store", async () => {
  const output = { ...z.toJSONSchema(z.unknown()) };
  expect((await (await answering("[1]")).ask("a", "go", { output })).parsed).toEqual([1]);
});

test.each([z.coerce.date(), z.coerce.bigint(), isoDate, z.preprocess((list) => new Set(list), z.set(z.int()))])(
  "an output that is known to leave JSON is refused before a model is paid (%#)",
  async (at) => {
    const { message } = await starting({ output: z.object({ list: z.array(z.object({ at })) }) });
    expect(message).toMatch(/list\.\*\.at becomes z\.\w+\(\), but a reply is plain JSON.*after the reply/);
  },
);

test("an output may pass through a date on its way back to JSON", async () => {
  const output = z.coerce.date().transform((date) => date.getUTCFullYear());
  expect((await (await answering(`"${moment}"`)).ask("a", "go", { output })).parsed).toBe(2020);
});
