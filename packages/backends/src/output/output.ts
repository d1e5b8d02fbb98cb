import { cloneJson, messageOf, type OutputSpec, type ProgressEvent, TroupeError } from "@troupe/core";
import { quoteInexactNumbers } from "../http/inexact-numbers.ts";
import { jsonCandidates } from "./find-json.ts";
import { PartialParser } from "./partial-parser.ts";
import { type Described, readSpec, specSchema } from "./read-spec.ts";
import { type Form, type Rejected, Schema } from "./schema.ts";

/** `text` is the answer's bare JSON, without prose, wrapper or the nulls that stood for absent fields. */
export type Parsed = { ok: true; value: unknown; text: string } | Rejected;

export const outputSchema = specSchema("output")
  .describe("The form of the answer: {shape: {name: string, tags: [string]}}, a JSON Schema, or a Standard Schema.")
  .meta({ code: "schema" });

/** All that a backend needs to ask for a structured answer and to read it. */
export class Output extends Schema {
  /** Instructions that describe the schema, for a model whose API cannot enforce it. */
  readonly instructions: string;
  readonly warning: string | undefined;

  constructor(described: Described) {
    super(described);
    const { $schema: _, ...shown } = this.jsonSchema;
    const known = described.jsonSchema !== undefined;
    const rule = known ? ` It must match this JSON Schema:\n${JSON.stringify(shown)}` : "";
    this.instructions = `Answer with one JSON value and nothing else.${rule}`;
    this.warning = known
      ? undefined
      : "The output schema cannot describe itself, so the model does not see it. Pair it with withJsonSchema.";
  }

  async parse(text: string, form: Form = "wire"): Promise<Parsed> {
    // If no candidate passes, the problem of the longest JSON-like candidate is reported, as the likeliest answer.
    let closest = { length: 0, problem: "It holds no JSON." };
    for (const candidate of jsonCandidates(text)) {
      let given: unknown;
      try {
        given = JSON.parse(candidate);
      } catch (thrown) {
        const meant = /^[{[]/.test(candidate) && candidate.length > closest.length;
        const problem = `It is not valid JSON: ${messageOf(thrown)}`;
        if (meant) closest = { length: candidate === text.trim() ? 1 : candidate.length, problem };
        continue;
      }
      const checked = await this.check(given, form);
      if (checked.ok) {
        // A number that parsing would round is rejected, because a rounded id names a different record.
        const [inexact] = quoteInexactNumbers(candidate).numbers;
        if (inexact !== undefined) return { ok: false, problem: inexactProblem(inexact) };
        const bare = JSON.stringify(checked.json);
        return { ok: true, value: asJson(checked.value), text: bare === JSON.stringify(given) ? candidate : bare };
      }
      if (candidate.length > closest.length) closest = { length: candidate.length, problem: checked.problem };
    }
    return { ok: false, problem: closest.problem };
  }

  /** Returns a function that reads the deltas of one answer and emits its `partial` events. */
  partials(emit: (event: ProgressEvent) => void): (delta: string) => void {
    const parser = new PartialParser(this, (value) => emit({ type: "partial", value }));
    return (delta) => parser.push(delta);
  }
}

const compiled = new WeakMap<OutputSpec, Output>();

export function compileOutput(spec: OutputSpec): Output {
  try {
    const output = compiled.get(spec) ?? new Output(readSpec(spec, "output"));
    compiled.set(spec, output);
    return output;
  } catch (thrown) {
    throw TroupeError.from(thrown, "invalid_input", "Invalid output");
  }
}

function inexactProblem(number: string): string {
  return (
    `${number.slice(0, 100)} cannot be read as a number without changing its value. Put it in quotes if the schema ` +
    "allows a string there. Only if it is an approximate quantity, write it with an exponent and at most 15 digits."
  );
}

/** Throws unless the parsed value is plain JSON. Replies are stored as JSON, so a Date would come back as a string. */
function asJson(value: unknown): unknown {
  try {
    if (value === undefined) throw new TypeError("parsed must be plain JSON, but it is undefined");
    return cloneJson(value, "parsed");
  } catch (thrown) {
    const message = `Invalid output: ${messageOf(thrown)}. Convert it after the reply, not in the schema.`;
    throw new TroupeError("invalid_input", message);
  }
}
