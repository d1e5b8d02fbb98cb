import { aiSdkOptionsSchema, createCatalog, providerSchema } from "@troupe/backends";
import { type AnyStrategy, type Backend, isPlainObject, limitsSchema } from "@troupe/core";
import { z } from "zod";
import { strategies } from "./define/built-in-strategies.ts";
import { ensembleShape, memberShape } from "./define/schemas.ts";
import { defaultStrategy } from "./define/strategies.ts";
import { referenceSchema } from "./reading/import-reference.ts";
import { storeSchema } from "./store/store-config.ts";

type Schema = Record<string, unknown>;
type Properties = Record<string, unknown>;

const ref = (name: string) => ({ $ref: `#/definitions/${name}` });
const closed = (properties: Properties) => ({ type: "object", properties, additionalProperties: false });
const byName = (schema: Schema, description: string) => ({ description, type: "object", additionalProperties: schema });
const has = (key: string, schema: unknown = true) => ({ properties: { [key]: schema }, required: [key] });
const lacks = (key: string) => ({ not: { required: [key] } });
// biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword
const when = (condition: Schema, consequence: Schema) => ({ if: condition, then: consequence });
// biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword
const either = (consequence: Schema, alternative: Schema) => ({ then: consequence, else: alternative });
const allowing = (keys: string[]) => Object.fromEntries(keys.map((key) => [key, true]));

/** The JSON Schema of a config file, for editors. It is made from the schemas that do the checking. */
export async function configJsonSchema(): Promise<Schema> {
  const catalog = createCatalog({ env: {} });
  await catalog.close();
  const backends = [...catalog.backends.values()];
  const shared = new SharedParts();
  const definitions = {
    variable: { type: "string", pattern: "\\$\\{[A-Za-z_]\\w*(:-[^}]*)?\\}" },
    module: z.toJSONSchema(referenceSchema, { target: "draft-7" }),
    ensemble: ensembleSchema(shared),
    member: { if: { allOf: [has("strategy"), lacks("backend")] }, ...either(ref("ensembleInPlace"), ref("agent")) },
    agent: memberSchema(backends, shared),
    ensembleInPlace: ensembleSchema(shared, placementKeys(shared)),
  };
  delete definitions.module.$schema;
  const { store, providers, limits } = shared.propertiesOf({
    store: storeSchema,
    providers: providerSchema,
    limits: limitsSchema.describe("For every ensemble that does not set its own."),
  });
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Troupe config",
    ...closed({
      $schema: { type: "string" },
      store,
      providers: byName(Object(providers), "Adds to or overrides the presets."),
      agents: byName(ref("member"), "Templates for use."),
      ensembles: byName(ref("ensemble"), "The ensembles, by name."),
      limits,
    }),
    patternProperties: { "^x-": { description: "A place for YAML anchors." } },
    definitions: { ...definitions, ...shared.definitions },
  };
}

/** With `placement`, the schema of an ensemble written in place, which a template or its user may complete. */
function ensembleSchema(shared: SharedParts, placement?: Properties): Schema {
  const common = {
    ...placement,
    strategy: {
      description: "Default: solo.",
      anyOf: [{ enum: [...strategies.keys()] }, ref("module"), ref("variable")],
    },
    ...shared.propertiesOf(ensembleShape),
  };
  const branches = [...strategies.values()].map((strategy) => {
    const isNamed = has("strategy", { const: strategy.name });
    const own = { ...rolesOf(strategy), ...shared.propertiesOf(strategy.options?.shape ?? {}) };
    return when(strategy === defaultStrategy ? { anyOf: [isNamed, lacks("strategy")] } : isNamed, {
      ...closed({ ...allowing(Object.keys(common)), ...own }),
      required: Object.keys(strategy.roles).filter((role) => !placement && strategy.roles[role] === "one"),
    });
  });
  return { type: "object", properties: common, allOf: branches };
}

function rolesOf({ roles, functionRoles }: AnyStrategy): Properties {
  const schemaOf = (role: string) => {
    if (roles[role] === "many") return { type: "array", items: ref("member") };
    return functionRoles?.includes(role) ? { anyOf: [ref("member"), ref("module")] } : ref("member");
  };
  return Object.fromEntries(Object.keys(roles).map((role) => [role, schemaOf(role)]));
}

/** The keys that every member may have, whether it is an agent or an ensemble. */
function placementKeys(shared: SharedParts): Properties {
  const strategyKeys = Object.assign({}, ...[...strategies.values()].map(({ memberKeys }) => memberKeys?.shape));
  return {
    behavior: { description: "Callbacks, made by defineAgent.", anyOf: [ref("module"), { type: "object" }] },
    ...shared.propertiesOf({ ...memberShape, ...strategyKeys }),
  };
}

function memberSchema(backends: Backend[], shared: SharedParts): Schema {
  const fallback = { anyOf: [{ type: "string" }, ref("agent"), ref("module")] };
  const common = {
    backend: {
      description: "Default: the one that the model implies.",
      anyOf: [{ enum: backends.map(({ name }) => name) }, ref("module"), ref("variable")],
    },
    ensemble: { type: "string", description: "Makes another ensemble this member." },
    fallback: {
      description: "Models or backends that are tried, in order, when the provider fails.",
      anyOf: [...fallback.anyOf, { type: "array", items: fallback }],
    },
    ...placementKeys(shared),
  };
  // No option is required here, since a template may supply it.
  const taking = (...some: Backend[]) =>
    closed({
      ...allowing(Object.keys(common)),
      ...shared.propertiesOf(Object.assign({}, ...some.map(({ options }) => options?.shape))),
    });
  const models = backends.filter(({ name }) => name === "openai" || name === "anthropic").reverse();
  const branches = [
    ...backends.map((backend) => when(has("backend", { const: backend.name }), taking(backend))),
    when(has("ensemble"), taking()),
    when({ allOf: [lacks("backend"), lacks("use"), has("model", { not: { type: "object" } })] }, taking(...models)),
    when(
      { allOf: [lacks("backend"), has("model", { type: "object" })] },
      closed({
        ...allowing(Object.keys(common)),
        ...shared.propertiesOf(aiSdkOptionsSchema().shape),
        model: { description: "A module that exports an AI SDK model.", allOf: [ref("module")] },
      }),
    ),
  ];
  return { type: "object", properties: common, allOf: branches };
}

/** Converts zod schemas, and writes each once however often it is used. */
class SharedParts {
  readonly definitions: Record<string, Schema> = {};
  readonly #names = new Map<string, string>();

  propertiesOf(shape: Record<string, z.ZodType>): Properties {
    return Object.fromEntries(Object.entries(shape).map(([key, schema]) => [key, this.#propertyOf(key, schema)]));
  }

  #propertyOf(key: string, schema: z.ZodType): Schema {
    const property = ref(this.#nameOf(key, schema));
    // A backend takes text, but a member's instructions may also be a function.
    return key === "instructions" ? { description: schema.description, anyOf: [property, ref("module")] } : property;
  }

  #nameOf(key: string, schema: z.ZodType): string {
    const converted = z.toJSONSchema(schema, { target: "draft-7", io: "input", unrepresentable: "any" });
    const identity = JSON.stringify(converted);
    let name = this.#names.get(identity);
    if (name !== undefined) return name;
    name = key;
    for (let number = 2; Object.hasOwn(this.definitions, name); number++) name = `${key}${number}`;
    this.#names.set(identity, name);
    const { $schema: _, definitions, ...own } = converted;
    this.definitions[name] = { ...Object(asWritten(own, name)), definitions: asWritten(definitions, name) };
    return name;
  }
}

/** Widens a schema to what a config file may hold: a `${VAR}` in place of a scalar, and a `{module}` in place of code. */
function asWritten(node: unknown, home: string): unknown {
  if (Array.isArray(node)) return node.map((item) => asWritten(item, home));
  if (!isPlainObject(node)) return node;
  const { code, path, description, ...rest } = node;
  const convert = ([key, value]: [string, unknown]) => {
    if (key === "$ref") return [key, String(value).replace("#", `#/definitions/${home}`)];
    if (key !== "properties") return [key, key === "default" ? value : asWritten(value, home)];
    const fields = Object.entries(Object(value)).map(([name, child]) => [name, asWritten(child, home)]);
    return [key, Object.fromEntries(fields)];
  };
  const schema = Object.fromEntries(Object.entries(rest).map(convert));
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
  if (code === "function") return { description, allOf: [ref("module")] };
  if (code === "schema") return { description, type: "object" };
  const isTools = code === "tool" || (rest.type === "array" && JSON.stringify(rest.items).includes('"code":"tool"'));
  if (isTools) return { description, anyOf: [schema, ref("module")] };
  const isNarrow =
    ["integer", "number", "boolean"].includes(String(rest.type)) ||
    ["enum", "format", "pattern"].some((key) => key in rest);
  return isNarrow ? { description, anyOf: [schema, ref("variable")] } : { description, ...schema };
}
