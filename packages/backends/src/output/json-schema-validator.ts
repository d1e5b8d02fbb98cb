import { type OutputUnit, Validator } from "@cfworker/json-schema";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { isPlainObject } from "@troupe/core";
import type { JsonSchema } from "./json-schema.ts";

/** Errors with these keywords only say that a nested value is wrong. The nested error is reported instead. */
const containerKeywords = new Set(["properties", "items", "prefixItems", "$ref", "allOf", "additionalProperties"]);

export function validatorOf(schema: JsonSchema): (value: unknown) => StandardSchemaV1.Result<unknown> {
  const draft = /draft-0?4/.test(String(schema.$schema)) ? "4" : "2020-12";
  // The validator gets a copy, because it modifies its schema.
  const validator = new Validator(JSON.parse(JSON.stringify(schema)), draft, false);
  return (value) => {
    const { valid, errors } = validator.validate(withoutPrototypes(value));
    return valid ? { value } : { issues: issuesOf(errors) };
  };
}

/** Copies a value without prototypes, or the validator would find a field named `constructor` on every object. */
function withoutPrototypes(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutPrototypes);
  if (!isPlainObject(value)) return value;
  const copy = Object.create(null);
  for (const [key, field] of Object.entries(value)) copy[key] = withoutPrototypes(field);
  return copy;
}

function issuesOf(errors: OutputUnit[]): StandardSchemaV1.Issue[] {
  // A declared field that fails is reported a second time, as one that is not allowed.
  const declared = new Set(
    errors.flatMap(({ keyword }, at) => (keyword === "properties" ? [errors[at + 1]?.instanceLocation] : [])),
  );
  return errors
    .filter(({ keyword }) => !containerKeywords.has(keyword))
    .filter(({ keyword, instanceLocation }) => keyword !== "false" || !declared.has(instanceLocation))
    .map(({ keyword, error, instanceLocation }) => ({
      message: keyword === "false" ? "This field is not allowed." : error,
      path: instanceLocation.split("/").slice(1).map(decodeURIComponent),
    }));
}
