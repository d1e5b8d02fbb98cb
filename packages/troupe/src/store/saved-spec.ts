import { assertJson } from "@troupe/core";
import { Entry, Reading } from "../reading/entry.ts";
import { variablePattern } from "../reading/variables.ts";

/** In a URL or an argument: a password, or a flag or parameter that is named like a secret. */
const inlineSecret = /:\/\/[^/\s]*@|(key|token|secret|password)s?(=.|$)/i;

/** A spec as the store keeps it, with its variables unexpanded. Throws if it holds code or a literal secret. */
export function saveSpec(spec: unknown): string {
  assertJson(spec, "its spec");
  const secret = findLiteralSecret(new Entry(spec, new Reading({})));
  if (secret) throw new Error(`${secret.path.join(".")} may hold a secret, which is stored only as a \${VARIABLE}`);
  return JSON.stringify(spec);
}

function findLiteralSecret(entry: Entry): Entry | undefined {
  const { value, path } = entry;
  if (typeof value !== "string" && typeof value !== "number")
    return [...entry.children.values()].map(findLiteralSecret).find(Boolean);
  // A variable's default is as literal as any other text.
  const literal = String(value).replace(variablePattern, (_, _name, fallback = "") => fallback);
  const isAddress = path.some((key) => /^(args|command|\w*url)$/i.test(String(key)));
  if (isAddress && inlineSecret.test(literal.replace(/:\/\/[^/\s:]*:?@|=(?=&|$)/g, "_"))) return entry;
  const isSecret = entry.isSecret || path.some((key) => /^authorization$/i.test(String(key)));
  return isSecret && literal.replace(/^(Bearer|Basic) /i, "").trim() !== "" ? entry : undefined;
}
