import type { StandardSchemaV1 } from "@standard-schema/spec";
import { isPlainObject, messageOf } from "@troupe/core";
import { withoutAbsentFields } from "./absent-fields.ts";
import type { JsonSchema } from "./json-schema.ts";
import type { Described } from "./read-spec.ts";
import { strictRules } from "./strict-rules.ts";
import { plainWireSchema, rootObjectOf, type WireSchema, wireSchema, wrapperKey } from "./wire-schema.ts";

export type Rejected = { ok: false; problem: string };

/** `json` is what the validator was given, and `value` what it made of that. */
export type Checked = { ok: true; json: unknown; value: unknown } | Rejected;

/** Which schema the model was shown. Either form is read; this settles a value that could be both. */
export type Form = "wire" | "written";

export const maxDepth = 200;
const maxIssuesShown = 10;
const anything = { $schema: "https://json-schema.org/draft/2020-12/schema" };

/** A schema on its way to a model and back: for an answer, or for a tool's arguments. */
export class Schema {
  readonly jsonSchema: JsonSchema;
  /** Whether the value travels inside an object, because it is not one. */
  readonly wrapped: boolean;
  readonly #described: Described;
  readonly #wires: Partial<Record<keyof typeof strictRules, WireSchema>> = {};
  #plain: JsonSchema | undefined;

  constructor(described: Described) {
    this.#described = described;
    this.jsonSchema = described.jsonSchema ?? anything;
    this.wrapped = rootObjectOf(this.jsonSchema) === undefined;
  }

  wire(rules: keyof typeof strictRules = "openai"): WireSchema {
    this.#wires[rules] ??= wireSchema(this.jsonSchema, strictRules[rules]);
    return this.#wires[rules];
  }

  plain(): JsonSchema {
    this.#plain ??= plainWireSchema(this.jsonSchema);
    return this.#plain;
  }

  async check(given: unknown, form: Form = "wire"): Promise<Checked> {
    const excess = whyExcessive(given, 0);
    if (excess) return { ok: false, problem: excess };
    let problem: string | undefined;
    for (const json of this.#readings(given, form)) {
      const result = await this.#validate(json);
      if (!result.issues) return { ok: true, json, value: result.value };
      problem ??= describeIssues(result.issues);
    }
    return { ok: false, problem: problem || "It does not match the schema." };
  }

  /** A transform such as `new URL(text)` throws at a bad value, which the model can mend. */
  async #validate(json: unknown): Promise<StandardSchemaV1.Result<unknown>> {
    try {
      return await this.#described.validate(json);
    } catch (thrown) {
      return { issues: [{ message: messageOf(thrown) }] };
    }
  }

  *#readings(given: unknown, form: Form): Iterable<unknown> {
    const isWrapper = this.wrapped && isPlainObject(given) && Object.keys(given).join() === wrapperKey;
    const values = isWrapper ? [given[wrapperKey], given] : [given];
    for (const value of form === "wire" ? values : values.reverse()) {
      const restored = withoutAbsentFields(this.jsonSchema, this.jsonSchema, value);
      yield restored;
      // Where only a constraint tells a union's branches apart, a null may have been meant.
      if (JSON.stringify(restored) !== JSON.stringify(value)) yield value;
    }
  }
}

/** JSON text can hold what neither a validator's stack nor a JSON number can. */
function whyExcessive(value: unknown, depth: number): string | undefined {
  if (typeof value === "number") return Number.isFinite(value) ? undefined : "A number is too large.";
  if (typeof value !== "object" || value === null) return undefined;
  if (depth >= maxDepth) return `It is nested more than ${maxDepth} deep.`;
  for (const child of Object.values(value)) {
    const excess = whyExcessive(child, depth + 1);
    if (excess) return excess;
  }
  return undefined;
}

/** Of a union, zod says only "Invalid input", and keeps what each branch objects to in `errors`. */
function reasonOf(issue: StandardSchemaV1.Issue): string {
  const branches = "errors" in issue && Array.isArray(issue.errors) ? issue.errors.filter(Array.isArray) : [];
  if (branches.length === 0) return issue.message;
  return `${issue.message} (${branches.map(describeIssues).join(" | or ")})`;
}

function describeIssues(issues: readonly StandardSchemaV1.Issue[]): string {
  const lines = issues.slice(0, maxIssuesShown).map((issue) => {
    const { path = [] } = issue;
    const message = reasonOf(issue);
    const keys = Array.from(path, (segment) => String(typeof segment === "object" ? segment.key : segment));
    return (keys.length === 0 ? message : `${keys.join(".")}: ${message}`).slice(0, 500);
  });
  const more = issues.length - lines.length;
  return [...lines, ...(more > 0 ? [`and ${more} more`] : [])].join("; ");
}
