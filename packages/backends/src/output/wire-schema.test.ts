import { transformJSONSchema } from "@anthropic-ai/sdk/lib/transform-json-schema";
import Ajv from "ajv/dist/2020.js";
import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { schemaCases } from "../../test/json-schema-cases.ts";
import { compileOutput } from "./output.ts";

const ajv = new Ajv({
  strict: false,
  ownProperties: true,
  validateFormats: false,
  validateSchema: false,
  code: { optimize: false },
});
const structural = [
  "type",
  "properties",
  "required",
  "additionalProperties",
  "items",
  "anyOf",
  "enum",
  "$ref",
  "$defs",
];
const allowed = {
  openai: [...structural, "description", "minimum", "maximum", "pattern", "format", "minItems", "maxItems"],
  anthropic: [...structural, "description", "format"],
};

function expectStrict(schema, rules) {
  expect(allowed[rules]).toEqual(expect.arrayContaining(Object.keys(schema)));
  if (schema.$ref) expect(Object.keys(schema)).toEqual(["$ref"]);
  else expect(schema.type ?? schema.anyOf).toBeDefined();
  if (schema.type === "object") {
    expect(schema.additionalProperties).toBe(false);
    expect(schema.required).toEqual(Object.keys(schema.properties));
  }
  const below = [schema.properties, schema.$defs, schema.anyOf, schema.items && [schema.items]];
  for (const child of below.flatMap((group) => Object.values(group ?? {}))) expectStrict(child, rules);
}

test.each(["openai", "anthropic"])("any value survives the trip through the strict schema for %s", async (rules) => {
  const property = fc.asyncProperty(schemaCases, async ({ schema, value, wire }) => {
    const before = JSON.stringify(schema);
    const output = compileOutput(schema);
    const { schema: sent, strict } = output.wire(rules);
    fc.pre(strict || rules === "openai");
    expect(strict).toBe(true);
    expect(sent.type).toBe("object");
    expectStrict(sent, rules);

    const written = output.wrapped ? { value: wire } : wire;
    expect(ajv.validate(sent, written)).toBe(true);
    const parsed = await output.parse(JSON.stringify(written));
    expect(parsed.ok && JSON.stringify(parsed.value)).toBe(JSON.stringify(value));
    expect(parsed.text).toBe(JSON.stringify(value));
    expect(ajv.validate(output.plain(), output.wrapped ? { value } : value)).toBe(true);
    expect(JSON.stringify(schema)).toBe(before);
  });
  await fc.assert(property, { seed: 3, numRuns: 120 });
});

test("what the schema refuses is never accepted", async () => {
  const property = fc.asyncProperty(schemaCases, schemaCases, async ({ schema }, { value: stranger }) => {
    const parsed = await compileOutput(schema).parse(JSON.stringify(stranger), "written");
    expect(ajv.validate(schema, parsed.ok ? parsed.value : stranger)).toBe(parsed.ok);
  });
  await fc.assert(property, { seed: 4, numRuns: 200 });
});

test("optional becomes nullable, and a default fills in once the null is gone", async () => {
  const output = compileOutput(
    z.object({ year: z.int(), note: z.string().describe("Why.").optional(), n: z.number().default(3) }),
  );
  expect(output.wire()).toEqual({
    strict: true,
    schema: {
      type: "object",
      properties: {
        year: { type: "integer" },
        note: { anyOf: [{ type: "string" }, { type: "null" }], description: "Why." },
        n: { anyOf: [{ type: "number" }, { type: "null" }], description: "(default: 3)" },
      },
      required: ["year", "note", "n"],
      additionalProperties: false,
    },
  });
  expect((await output.parse('{"year":1,"note":null,"n":null}')).value).toStrictEqual({ year: 1, n: 3 });
});

test("constraints that a provider refuses move into the description, and still hold", async () => {
  const output = compileOutput(z.object({ n: z.number().min(1), id: z.string().regex(/^(?!x)/), to: z.email() }));
  expect(output.wire().schema.properties).toEqual({
    n: { type: "number", minimum: 1 },
    id: { type: "string", description: '(pattern: "^(?!x)")' },
    to: { type: "string", format: "email" },
  });
  expect(output.wire("anthropic").schema.properties.n).toEqual({ type: "number", description: "(minimum: 1)" });
  expect((await output.parse('{"n":0,"id":"x","to":"a@b.co"}')).problem).toMatch(/^n: .*; id: /);
});

test.each([
  ...["date-time", "duration", "uri", "uuid", "regex"].map((format) => ({ type: "string", format })),
  ...[1, 2].map((minItems) => ({ type: "array", items: { type: "string" }, minItems, maxItems: 3 })),
  { type: "string", pattern: "^a", minLength: 1 },
  { type: "number", minimum: 1, multipleOf: 2 },
])("Anthropic gets the keywords that its own SDK keeps of %j", (field) => {
  const schema = { type: "object", properties: { field }, required: ["field"] };
  const keywordsOf = ({ properties }) => Object.keys(properties.field).sort();
  expect(keywordsOf(compileOutput(schema).wire("anthropic").schema)).toEqual(keywordsOf(transformJSONSchema(schema)));
});

test.each([
  ["a record", z.record(z.string(), z.number()), { a: 1 }],
  ["a loose object", z.looseObject({ a: z.string() }), { a: "", b: 1 }],
  ["an unknown field", z.object({ a: z.unknown() }), { a: [1] }],
  ["a tuple", z.object({ a: z.tuple([z.string(), z.number()]) }), { a: ["", 1] }],
  ["a bare object", { type: "object" }, { a: null }],
  ["a required key that is not described", { type: "object", properties: {}, required: ["a"] }, { a: 1 }],
  ["an enum past the limit", z.object({ a: z.enum(Array.from({ length: 1001 }, (_, n) => `v${n}`)) }), { a: "v7" }],
])("%s goes non-strict, and loses nothing", async (_, spec, value) => {
  const output = compileOutput(spec);
  expect(output.wire()).toMatchObject({ strict: false, schema: { type: "object" } });
  expect(ajv.validate(output.wire().schema, value)).toBe(true);
  expect((await output.parse(JSON.stringify(value))).value).toEqual(value);
});

test("a recursive schema still refers to itself, not to its wrapper", async () => {
  const node = z.object({ name: z.string().optional(), children: z.lazy(() => forest) });
  const forest = z.array(node);
  const output = compileOutput(forest);
  const written = { value: [{ name: null, children: [{ name: "leaf", children: [] }] }] };
  const value = [{ children: [{ name: "leaf", children: [] }] }];
  expectStrict(output.wire().schema, "openai");
  expect(ajv.validate(output.wire().schema, written)).toBe(true);
  expect((await output.parse(JSON.stringify(written))).value).toStrictEqual(value);
  expect(output.wire("anthropic").strict).toBe(false);
  expect(ajv.validate(output.wire("anthropic").schema, { value })).toBe(true);
});

test("a spec is compiled once", () => {
  const spec = { shape: { a: "string" } };
  expect(compileOutput(spec).wire()).toBe(compileOutput(spec).wire());
});
