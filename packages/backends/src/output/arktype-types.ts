import type { JsonSchema } from "./json-schema.ts";

const mark = "x-not-json";

/** Marks each type that JSON lacks, which ArkType would show as `{}`. `assertUnmarked` then finds the mark's path. */
export const arkTypeOptions = {
  fallback: {
    date: () => ({ [mark]: "a Date" }),
    proto: ({ proto }: { proto: { name: string } }) => ({ [mark]: `an instance of ${proto.name}` }),
    domain: ({ domain }: { domain: string }) => ({ [mark]: `a ${domain}` }),
    unit: ({ unit }: { unit: unknown }) => ({ [mark]: `the value ${String(unit)}` }),
  },
};

/** Throws, with its path, at the first type that `arkTypeOptions` marked. */
export function assertUnmarked(schema: JsonSchema, path: string[] = []): void {
  if (mark in schema) {
    const problem = `${path.join(".") || "it"} is ${schema[mark]}, which a model cannot write in JSON`;
    throw new TypeError(`${problem}. Use JSON's own types, such as "string.date.iso" for a date`);
  }
  for (const [keyword, value] of Object.entries(schema)) {
    if (typeof value !== "object" || value === null) continue;
    if (keyword === "properties") {
      for (const [key, field] of Object.entries(value)) assertUnmarked(Object(field), [...path, key]);
    } else assertUnmarked(Object(value), keyword === "items" ? [...path, "*"] : path);
  }
}
