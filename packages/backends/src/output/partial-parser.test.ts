import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { schemaCases } from "../../test/json-schema-cases.ts";
import { compileOutput } from "./output.ts";

function partialsOf(spec, deltas) {
  const values = [];
  const push = compileOutput(spec).partials(({ value }) => values.push(value));
  for (const delta of deltas) push(delta);
  return values;
}

test("snapshots grow, and hold back half a key, number, escape or character", () => {
  const deltas = ['Here [1]: {"na', 'me":"A', "\\u00", "e9\\ud83d", '\\ude00","year":19', '99,"tags":["', 'x"]} bye'];
  expect(partialsOf({ shape: { name: "string", year: "integer", tags: ["string"] } }, deltas)).toEqual([
    {},
    { name: "A" },
    { name: "Aé" },
    { name: "Aé😀" },
    { name: "Aé😀", year: 1999, tags: [""] },
    { name: "Aé😀", year: 1999, tags: ["x"] },
  ]);
});

test("the wrapper and the nulls of absent fields never show", () => {
  const spec = z.array(z.object({ a: z.string().optional(), b: z.string().nullable() }));
  const values = partialsOf(spec, '{"value":[{"a":null,"b":null}]}');
  expect(values).toStrictEqual([[], [{}], [{ b: null }]]);
});

test("a brace in prose does not spoil what follows", () => {
  expect(partialsOf({ type: "object" }, ['For {user name} it is {"a":1}']).at(-1)).toEqual({ a: 1 });
});

test("however the text is cut, the last snapshot is the value", () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
  const property = fc.property(schemaCases, cuts, fc.nat(2), ({ schema, value }, sizes, indent) => {
    const text = JSON.stringify(compileOutput(schema).wrapped ? { value } : value, null, indent);
    const deltas = [];
    for (let at = 0; at < text.length; at += deltas.at(-1).length) {
      deltas.push(text.slice(at, at + sizes[deltas.length % sizes.length]));
    }
    expect(JSON.stringify(partialsOf(schema, deltas).at(-1))).toBe(JSON.stringify(value));
  });
  fc.assert(property, { seed: 5, numRuns: 500 });
});

test("the snapshots of a value twice as long are together about twice as large", () => {
  const totalFor = (length) => {
    const deltas = ["[", ...Array(length - 1).fill("1,"), "1]"];
    const values = partialsOf({ shape: ["integer"] }, deltas);
    expect(values.at(-1)).toHaveLength(length);
    return values.reduce((sum, value) => sum + value.length, 0);
  };
  expect(totalFor(8000) / totalFor(4000)).toBeLessThan(2.3);
});

test("a value with many members is copied about once for each character, and a string is shown more often", () => {
  const partialsFor = (value) => partialsOf({ type: "object" }, JSON.stringify(value).match(/.{1,4}/g));
  const fields = Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [`key${index}`, index]));
  const { length } = JSON.stringify(fields);
  const values = partialsFor(fields);
  expect(values.at(-1)).toEqual(fields);
  expect(values.length).toBeGreaterThan(50);
  expect(values.reduce((sum, value) => sum + Object.keys(value).length, 0)).toBeLessThan(1.2 * length);
  expect(partialsFor({ text: "a".repeat(length) }).length).toBeGreaterThan(500);
});

test("finished parts are not copied, so they do not hold back the string that follows them", () => {
  const rows = Array.from({ length: 100 }, (_, id) => ({ id, name: "Row", isNew: true }));
  const text = JSON.stringify({ rows, summary: "a".repeat(2000) });
  const values = partialsOf({ type: "object" }, text.match(/.{1,4}/g));
  expect(values.filter(({ summary }) => summary).length).toBeGreaterThan(80);
});
