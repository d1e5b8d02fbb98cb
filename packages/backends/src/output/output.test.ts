import { expect, test } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { compileOutput, outputSchema } from "./output.ts";

const person = compileOutput({ shape: { name: "string" } });

test.each([
  ["a fence", '```json\n{"name":"Ada"}\n```'],
  ["a fence on one line", 'Sure: ```json {"name":"Ada"}```'],
  ["a fence left open", '```\n{"name":"Ada"}'],
  ["prose with brackets and quotes", 'For {user [see "it] and [1]: {"name":"Ada"}. Done [2].'],
  ["a draft before it", 'First {"name":"Eve"}, but no: {"name":"Ada"}'],
  ["an example after its fence", '```json\n{"name":"Ada"}\n```\nUnlike {"name":"Eve"}.'],
  ["thinking", '<think>```\n{"name":"Eve"}\n``` or {"name</think>{"name":"Ada"}'],
  ["a byte order mark", '\uFEFF{"name":"Ada"}'],
])("finds the JSON despite %s", async (_, text) => {
  expect(await person.parse(text)).toEqual({ ok: true, value: { name: "Ada" }, text: '{"name":"Ada"}' });
});

test.each([
  ["no JSON", "I would rather not.", /no JSON/],
  ["a cut-off value with a valid one inside", '{"people":[{"name":"Ada"},{"na', /not valid JSON/],
  ["faulty JSON with a valid value inside", 'So: {people: [{"name":"Ada"}]}', /not valid JSON/],
  ["a list of what was asked", '[{"name":"Ada"}]', /array/],
  ["a wrong type, then prose", '{"name":1} as in [1]', /^name: [^;]*string[^;]*$/],
  ["an extra field", '{"name":"Ada","age":1}', /^age: This field is not allowed/],
  ["a number past the range", '{"name":1e999}', /too large/],
  ["endless nesting", `${"[".repeat(100_000)}${"]".repeat(100_000)}`, /nested/],
  ["endless brackets", "x [".repeat(100_000), /no JSON/],
])("refuses %s", async (_, text, problem) => {
  expect(await person.parse(text)).toEqual({ ok: false, problem: expect.stringMatching(problem) });
});

test("a field named __proto__ stays a field", async () => {
  const { value } = await compileOutput({ type: "object" }).parse('{"__proto__":{"polluted":true}}');
  expect(Object.keys(value)).toEqual(["__proto__"]);
  expect(value.polluted).toBeUndefined();
});

test("the shorthand", () => {
  const shape = {
    year: { type: "integer", minimum: 1900, description: "Of release." },
    "mood?": { enum: ["up", "down"] },
    tags: { type: ["string"], pattern: "^#", description: "Few." },
    parts: [{ type: "string", description: "string" }],
  };
  const fields = { type: { type: "string" }, description: { type: "string" } };
  expect(compileOutput({ shape }).jsonSchema).toEqual({
    type: "object",
    properties: {
      year: shape.year,
      mood: shape["mood?"],
      tags: { type: "array", items: { type: "string", pattern: "^#" }, description: "Few." },
      parts: {
        type: "array",
        items: { type: "object", properties: fields, required: ["type", "description"], additionalProperties: false },
      },
    },
    required: ["year", "tags", "parts"],
    additionalProperties: false,
  });
});

test("a lone field may be called type", async () => {
  expect((await compileOutput({ shape: { type: "string" } }).parse('{"type":"a"}')).ok).toBe(true);
  expect((await compileOutput({ shape: { a: { type: "string" } } }).parse('{"a":"a"}')).ok).toBe(true);
});

test.each([
  [{ shape: { a: "strng" } }, /shape\.a: expected string, integer/],
  [{ shape: { a: [] } }, /shape\.a: expected/],
  [{ shape: { a: { type: "string", minLenght: 1 } } }, /shape\.a\.minLenght/],
  [{ shape: { a: { type: "string", pattern: "(" } } }, /regular expression/],
  [{ shape: { a: "string" }, b: "string" }, /"b" cannot stand beside shape/],
  [{ name: "string" }, /write \{shape/],
  [{ type: "object", properties: { a: { type: "text" } } }, /properties\.a\.type: expected one of/],
  [{ type: "object", properties: { a: "string" } }, /properties\.a/],
  [{ $ref: "#/$defs/gone" }, /leads nowhere/],
  [{ $ref: "#" }, /allows no value/],
  [z.object({ when: z.date() }), /when is z.date/],
  [z.object({ a: { b: z.string() } }), /^a is no zod schema/],
  [z.object({ a: z.union([z.string, z.int()]) }), /^a is no zod schema/],
  [{ shape: { a: z.string() } }, /Wrap it, as in z\.object/],
  [{ shape: { a: "string?" } }, /put the \? after its name/],
  [{ shape: { a: ["up", "down"] } }, /write \{enum/],
  [{ shape: { a: "date" } }, /format: date-time/],
  [{ type: "object", propertes: {} }, /propertes: unknown keyword. Did you mean "properties"/],
  [{ type: "array", items: { type: "object", require: ["a"] } }, /items\.require: .*"required"/],
  [{ properties: { a: { type: "string", nullable: true } } }, /properties\.a\.nullable: is OpenAPI's/],
  [{ type: "json_schema", json_schema: { schema: { type: "object" } } }, /the schema inside it/],
  ["json", /expected a Standard Schema/],
])("a faulty spec is explained: %j", (spec, message) => {
  expect(outputSchema.safeParse(spec).error.issues[0].message).toMatch(message);
  expect(() => compileOutput(spec)).toThrow(expect.objectContaining({ code: "invalid_input" }));
});

test("keywords that only look like slips are carried along", () => {
  const schema = { type: "object", maxProperties: 1, propertyNames: { pattern: "^a" }, "x-required": true };
  expect(compileOutput(schema).jsonSchema).toEqual(schema);
});

test("zod/mini describes itself too", () => {
  expect(compileOutput(mini.object({ a: mini.string() })).wire().schema.required).toEqual(["a"]);
});

test("descriptions are kept from zod/mini, and from a zod whose registry is its own", () => {
  const field = z.number();
  Object.defineProperty(field, "meta", { value: () => ({ description: "Private." }) });
  const shared = mini.string().register(mini.globalRegistry, { description: "Shared." });
  expect(compileOutput(mini.object({ field, shared })).jsonSchema.properties).toMatchObject({
    field: { description: "Private." },
    shared: { description: "Shared." },
  });
});
