import { unescape as unescapeUri } from "node:querystring";
import { isPlainObject, TroupeError } from "@troupe/core";

export type Schema = Record<string, unknown>;

/** How many subschemas may apply to one value of an answer. References can double that number at each level. */
const maxChecksOfOneValue = 1000;
const maxSteps = 200_000;

const onSameValue = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];
const onSameValueByKey = ["dependentSchemas", "dependencies"];
const onAnyField = ["additionalProperties", "unevaluatedProperties", "propertyNames"];
const onItems = ["items", "prefixItems", "additionalItems", "unevaluatedItems", "contains"];

export const refused = (why: string) =>
  new TroupeError("invalid_input", `This server cannot take the output schema: ${why}`);

const schemasIn = (values: unknown[]): Schema[] => values.flat().filter(isPlainObject);
const valuesOf = (map: unknown): unknown[] => Object.values(Object(map));

/** Returns every subschema that a validator could apply. Throws if references loop or multiply the work. */
export function schemasApplied(root: Schema): Schema[] {
  const ids = new Map<Schema, number>();
  const seen = new Set<string>();
  const groups: Schema[][] = [[root]];
  let stepsLeft = maxSteps;

  function spend(steps: number): void {
    stepsLeft -= steps;
    if (stepsLeft < 0) throw multiplying();
  }

  function idOf(schema: Schema): number {
    const id = ids.get(schema) ?? ids.size;
    ids.set(schema, id);
    return id;
  }

  for (const group of groups) {
    // This loop also visits the schemas that it pushes onto `group`.
    for (const schema of group) {
      idOf(schema);
      spend(Object.keys(schema).length + Object.keys(Object(schema.properties)).length);
      const inPlace = [
        ...onSameValue.map((key) => schema[key]),
        ...onSameValueByKey.flatMap((key) => valuesOf(schema[key])),
      ];
      group.push(...schemasIn([...inPlace, resolve(root, schema.$ref)]));
      if (group.length > maxChecksOfOneValue) throw multiplying();
    }
    for (const inner of groupsInside(group, spend)) {
      const key = inner.map(idOf).sort().join();
      if (!seen.has(key)) groups.push(inner);
      seen.add(key);
    }
  }
  return [...ids.keys()];
}

const multiplying = () =>
  refused(
    "its references loop or multiply. Let only one branch of a union recur by each field, or set the server's trustSchemas (--trust-schemas).",
  );

/** Returns the groups of subschemas that apply to array items, to undeclared fields, and to each declared field. */
function groupsInside(group: Schema[], spend: (steps: number) => void): Schema[][] {
  const under = (keywords: string[], schema: Schema) => keywords.map((keyword) => schema[keyword]);
  const forField = (name?: string) => {
    const schemas = schemasIn(
      group.flatMap((schema) => {
        const declared = name !== undefined && Object.hasOwn(Object(schema.properties), name);
        const own = declared
          ? [Object(schema.properties)[name], schema.unevaluatedProperties]
          : under(onAnyField, schema);
        return [...own, ...valuesOf(schema.patternProperties)];
      }),
    );
    spend(group.length + schemas.length);
    return schemas;
  };
  const names = new Set(group.flatMap(({ properties }) => Object.keys(Object(properties))));
  return [schemasIn(group.flatMap((schema) => under(onItems, schema))), forField(), ...[...names].map(forField)];
}

function resolve(root: Schema, ref: unknown): unknown {
  if (ref === undefined) return undefined;
  let target: unknown = typeof ref === "string" && /^#(\/|$)/.test(ref) ? root : undefined;
  for (const segment of typeof ref === "string" ? ref.split("/").slice(1) : []) {
    const key = unescapeUri(segment).replaceAll("~1", "/").replaceAll("~0", "~");
    target = Object.hasOwn(Object(target), key) ? Object(target)[key] : undefined;
  }
  if (isPlainObject(target) || typeof target === "boolean") return target;
  throw refused('a reference leads outside it, or nowhere. Point it into the schema, as in "#/$defs/name".');
}
