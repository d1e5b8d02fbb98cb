import {
  admitsNull,
  alternativesOf,
  choicesOf,
  isSchemaObject,
  type JsonSchema,
  type JsonType,
  mapRefs,
  resolveRef,
  type Subschema,
  typeOfValue,
  typesOf,
} from "./json-schema.ts";
import { constraintsOf, type StrictRules } from "./strict-rules.ts";

export interface WireSchema {
  schema: JsonSchema;
  strict: boolean;
}

/** Providers want an object at the root, so anything else travels under this key. */
export const wrapperKey = "value";

/** Keywords that shape a value in a way that no strict mode can express. */
const beyondStrict = ["patternProperties", "prefixItems", "not", "if", "dependentSchemas", "$dynamicRef"];

/** OpenAI and Anthropic reject these keywords at a schema's root, in strict mode or not. */
const notAtRoot = ["anyOf", "oneOf", "allOf", "enum", "not"];

class NotStrict extends Error {}

/** The object schema at the root, or nothing if the value needs wrapping. */
export function rootObjectOf(root: JsonSchema): JsonSchema | undefined {
  const [only, ...others] = alternativesOf(root, root);
  if (!only || others.length > 0 || notAtRoot.some((keyword) => keyword in only)) return undefined;
  return typesOf(only)?.join() === "object" ? only : undefined;
}

/** The schema as written, with an object at its root. */
export function plainWireSchema(given: JsonSchema): JsonSchema {
  const root = withItems(given);
  const { $schema: _, ...written } = root;
  const object = rootObjectOf(root);
  if (object === root) return { type: "object", properties: {}, ...written };
  const { $id: _id, $defs, definitions, ...body } = object ? written : mapRefs(written, intoWrapper);
  const shared = { ...($defs !== undefined && { $defs }), ...(definitions !== undefined && { definitions }) };
  return { ...(object ? { type: "object", ...object } : wrap(body)), ...shared };
}

/** The strict form where the rules allow one: every field required, optional ones nullable, objects closed. */
export function wireSchema(root: JsonSchema, rules: StrictRules): WireSchema {
  try {
    return { schema: new StrictConversion(root, rules).run(), strict: true };
  } catch (thrown) {
    if (thrown instanceof NotStrict) return { schema: plainWireSchema(root), strict: false };
    throw thrown;
  }
}

/** Adds `items: {}` to each array that has no `items`, because OpenAI rejects such an array. */
function withItems(schema: JsonSchema): JsonSchema {
  return JSON.parse(JSON.stringify(schema), (_, node) =>
    isSchemaObject(node) && [node.type].flat().includes("array") ? { ...node, items: node.items ?? {} } : node,
  );
}

function intoWrapper(ref: string): string {
  return /^#(?:$|\/(?!\$defs\/|definitions\/))/.test(ref) ? `#/properties/${wrapperKey}${ref.slice(1)}` : ref;
}

function wrap(schema: JsonSchema): JsonSchema {
  return { type: "object", properties: { [wrapperKey]: schema }, required: [wrapperKey], additionalProperties: false };
}

class StrictConversion {
  readonly #root: JsonSchema;
  readonly #rules: StrictRules;
  readonly #names = new Map<Subschema | undefined, string>();
  readonly #definitions = new Map<string, JsonSchema>();
  readonly #used = { properties: 0, choices: 0, unions: 0 };

  constructor(root: JsonSchema, rules: StrictRules) {
    this.#root = root;
    this.#rules = rules;
  }

  run(): JsonSchema {
    const object = rootObjectOf(this.#root);
    const schema = object ? this.#convert(object, 0) : wrap(this.#convert(this.#root, 1));
    const { properties, choices, unions } = this.#rules.max;
    if (this.#used.properties > properties || this.#used.choices > choices || this.#used.unions > unions) {
      throw new NotStrict();
    }
    return this.#definitions.size === 0 ? schema : { ...schema, $defs: Object.fromEntries(this.#definitions) };
  }

  #convert(schema: Subschema | Subschema[] | undefined, depth: number): JsonSchema {
    if (typeof schema !== "object" || Array.isArray(schema)) throw new NotStrict();
    if (beyondStrict.some((keyword) => keyword in schema)) throw new NotStrict();
    const branches = this.#branchesOf(schema, depth);
    const [only, ...others] = branches;
    if (!only) throw new NotStrict();
    const alone = others.length === 0;
    const description = [schema.description, alone && only.description].filter(Boolean).join(" ");
    if (alone && !description) return only;
    // Strict mode allows no keyword beside `$ref`, so a reference with a description is wrapped in `anyOf`.
    if (alone && !only.$ref) return { ...only, description };
    return { anyOf: branches, ...(description && { description }) };
  }

  #branchesOf(schema: JsonSchema, depth: number): JsonSchema[] {
    const { $ref, anyOf, oneOf, allOf, properties, items } = schema;
    const structures = [$ref, anyOf, oneOf, allOf, properties ?? items].filter((given) => given !== undefined);
    if (structures.length > 1 || (allOf && allOf.length > 1)) throw new NotStrict();
    if ($ref !== undefined) return [this.#reference($ref, depth)];
    const union = anyOf ?? oneOf ?? allOf;
    if (union) return union.map((branch) => this.#convert(branch, depth));
    return (typesOf(schema) ?? []).flatMap((type) => this.#ofType(schema, type, depth));
  }

  #reference(ref: string, depth: number): JsonSchema {
    const target = resolveRef(this.#root, ref);
    let name = this.#names.get(target);
    if (name === undefined) {
      name = `${ref.split("/").at(-1)?.replace(/\W/g, "") || "root"}_${this.#names.size + 1}`;
      this.#names.set(target, name);
      this.#definitions.set(name, this.#convert(target, depth));
    } else if (!this.#definitions.has(name) && !this.#rules.recursion) throw new NotStrict();
    return { $ref: `#/$defs/${name}` };
  }

  /** The strict schema for one of a schema's types. Empty if the schema lists choices and none has this type. */
  #ofType(schema: JsonSchema, type: JsonType, depth: number): JsonSchema[] {
    const typed = { type, ...constraintsOf(schema, type, this.#rules) };
    const choices = choicesOf(schema)?.filter(
      (choice) => typeOfValue(choice) === type || (type === "number" && typeof choice === "number"),
    );
    if (choices?.length === 0) return [];
    if (type !== "object" && type !== "array") {
      this.#used.choices += choices?.length ?? 0;
      return [choices && type !== "null" ? { ...typed, enum: choices } : typed];
    }
    if (choices || depth >= this.#rules.max.depth) throw new NotStrict();
    if (type === "array") return [{ ...typed, items: this.#convert(schema.items, depth + 1) }];
    return [{ ...typed, ...this.#fields(schema, depth + 1) }];
  }

  #fields({ properties, required = [], additionalProperties }: JsonSchema, depth: number): JsonSchema {
    const names = Object.keys(properties ?? {});
    const open = additionalProperties ?? properties === undefined;
    if (open || required.some((name) => !names.includes(name))) throw new NotStrict();
    const fields = Object.entries(properties ?? {}).map(([name, written]) => {
      const converted = this.#convert(written, depth);
      const field = required.includes(name) || admitsNull(this.#root, written) ? converted : orNull(converted);
      this.#used.properties++;
      if (field.anyOf) this.#used.unions++;
      return [name, field];
    });
    return { properties: Object.fromEntries(fields), required: names, additionalProperties: false };
  }
}

function orNull({ description, ...schema }: JsonSchema): JsonSchema {
  return { anyOf: [...(schema.anyOf ?? [schema]), { type: "null" }], ...(description && { description }) };
}
