import type { JsonSchema, JsonType } from "./json-schema.ts";

/** What a provider's strict mode takes. */
export interface StrictRules {
  keywords: readonly string[];
  formats: readonly string[];
  /** The largest value of a schema's `minItems` that the provider's strict mode accepts. */
  minItems: number;
  recursion: boolean;
  max: { depth: number; properties: number; choices: number; unions: number };
}

const numeric = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"];
const formats = ["date-time", "time", "date", "duration", "email", "hostname", "ipv4", "ipv6", "uuid"];

export const strictRules = {
  openai: {
    keywords: ["pattern", "format", "minItems", "maxItems", ...numeric],
    formats,
    minItems: Infinity,
    recursion: true,
    max: { depth: 10, properties: 5000, choices: 1000, unions: Infinity },
  },
  anthropic: {
    keywords: ["format", "minItems"],
    formats: [...formats, "uri"],
    minItems: 1,
    recursion: false,
    max: { depth: Infinity, properties: Infinity, choices: Infinity, unions: 16 },
  },
} satisfies Record<string, StrictRules>;

const constraintsByType: Record<JsonType, string[]> = {
  string: ["format", "pattern", "minLength", "maxLength"],
  number: numeric,
  integer: numeric,
  array: ["minItems", "maxItems", "uniqueItems", "contains"],
  object: ["minProperties", "maxProperties", "dependentRequired"],
  boolean: [],
  null: [],
};

/** Keeps the constraints that strict mode allows, and puts the rest in the description. Validation enforces them all. */
export function constraintsOf(schema: JsonSchema, type: JsonType, rules: StrictRules): JsonSchema {
  const kept: JsonSchema = {};
  const told: string[] = [];
  for (const keyword of [...constraintsByType[type], "default"]) {
    const value = schema[keyword];
    if (value === undefined || saysNothingNew(schema, keyword)) continue;
    if (allows(rules, keyword, value)) kept[keyword] = value;
    else told.push(`${keyword}: ${JSON.stringify(value)}`);
  }
  return told.length === 0 ? kept : { ...kept, description: `(${told.join(", ")})` };
}

/** Whether zod added the constraint by itself: it bounds every integer, and repeats each format as a long pattern. */
function saysNothingNew(schema: JsonSchema, keyword: string): boolean {
  if (keyword === "pattern") return formats.includes(String(schema.format)) && String(schema.pattern).length > 60;
  return numeric.includes(keyword) && Math.abs(Number(schema[keyword])) === Number.MAX_SAFE_INTEGER;
}

function allows(rules: StrictRules, keyword: string, value: unknown): boolean {
  if (!rules.keywords.includes(keyword)) return false;
  if (keyword === "format") return rules.formats.includes(String(value));
  if (keyword === "minItems") return Number(value) <= rules.minItems;
  // Strict mode compiles a pattern to a grammar, which has no lookarounds, back references or word boundaries.
  return keyword !== "pattern" || !/\(\?<?[=!]|\\[1-9kbBpP]/.test(String(value));
}
