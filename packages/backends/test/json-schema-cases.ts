import fc from "fast-check";

/** A schema, and how to make a `value` of it along with the `wire` form in which a strict model would write that. */
export interface Case {
  schema: Record<string, unknown>;
  values: fc.Arbitrary<{ value: unknown; wire: unknown }>;
}

const same = (values) => values.map((value) => ({ value, wire: value }));
const keys = fc.constantFrom("a", "b", "value", "type", "items", "properties", "constructor", "$ref", "a/b", "7", "é");

const scalars = fc.constantFrom<Case>(
  { schema: { type: "string" }, values: same(fc.string({ unit: "grapheme", maxLength: 6 })) },
  { schema: { type: "string", minLength: 2, description: "Two." }, values: same(fc.constantFrom('"\\\n', "```{[")) },
  { schema: { type: "integer", minimum: 0 }, values: same(fc.nat()) },
  { schema: { type: "number" }, values: same(fc.constantFrom(-1.5, 2e21, 0, 1e-7)) },
  { schema: { type: "boolean" }, values: same(fc.boolean()) },
  { schema: { enum: ["x", 1] }, values: same(fc.constantFrom("x", 1)) },
  { schema: { const: "only" }, values: same(fc.constant("only")) },
);

const arrayOf = ({ schema, values }: Case): Case => ({
  schema: { type: "array", items: schema },
  values: fc
    .array(values, { maxLength: 3 })
    .map((items) => ({ value: items.map(({ value }) => value), wire: items.map(({ wire }) => wire) })),
});

const nullable = ({ schema, values }: Case): Case => ({
  schema:
    typeof schema.type === "string"
      ? { ...schema, type: [schema.type, "null"] }
      : { anyOf: [schema, { type: "null" }] },
  values: fc.oneof(values, same(fc.constant(null))),
});

function objectOf(fields): Case {
  const forms = fields.map(({ key, field, mode }) => {
    const { schema, values } = mode.endsWith("nullable") ? nullable(field) : field;
    const left = fc.constant({ value: undefined, wire: null });
    return { key, schema, values: mode === "optional" ? fc.oneof(values, left) : values };
  });
  const pick = (drawn, form) =>
    Object.fromEntries(forms.map(({ key }, at) => [key, drawn[at][form]]).filter(([, value]) => value !== undefined));
  return {
    schema: {
      type: "object",
      properties: Object.fromEntries(forms.map(({ key, schema }) => [key, schema])),
      required: fields.filter(({ mode }) => !mode.startsWith("optional")).map(({ key }) => key),
    },
    values: fc
      .tuple(...forms.map(({ values }) => values))
      .map((drawn) => ({ value: pick(drawn, "value"), wire: pick(drawn, "wire") })),
  };
}

function taggedUnion(keyword, branches): Case {
  const tagged = branches.map((fields, at) => {
    const tag = { schema: { const: `kind${at}` }, values: same(fc.constant(`kind${at}`)) };
    return objectOf([...fields, { key: "kind", field: tag, mode: "required" }]);
  });
  return {
    schema: { [keyword]: tagged.map(({ schema }) => schema) },
    values: fc.oneof(...tagged.map(({ values }) => values)),
  };
}

function casesUpTo(depth: number): fc.Arbitrary<Case> {
  if (depth === 0) return scalars;
  const inner = casesUpTo(depth - 1);
  const mode = fc.constantFrom("required", "optional", "nullable", "optional nullable");
  const fields = fc.uniqueArray(fc.record({ key: keys, field: inner, mode }), {
    selector: ({ key }) => key,
    maxLength: 3,
  });
  return fc.oneof(
    scalars,
    inner.map(arrayOf),
    { weight: 2, arbitrary: fields.map(objectOf) },
    fc
      .tuple(fc.constantFrom("anyOf", "oneOf"), fc.array(fields, { minLength: 2, maxLength: 3 }))
      .map(([keyword, branches]) => taggedUnion(keyword, branches)),
  );
}

const behindReference = ({ schema, values }: Case): Case => ({
  schema: { $ref: "#/definitions/it", definitions: { it: schema } },
  values,
});

export const schemaCases = fc
  .oneof({ weight: 3, arbitrary: casesUpTo(3) }, casesUpTo(2).map(behindReference))
  .chain(({ schema, values }) => values.map((drawn) => ({ schema, ...drawn })));
