import { assertJson, hasSecretInArgument } from "@troupe/core";
import { Entry, Reading } from "../reading/entry.ts";
import { variablePattern } from "../reading/variables.ts";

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
  // Variables are replaced by their defaults, because a default is stored as literally as any other text.
  const literal = String(value).replace(variablePattern, (_, _name, fallback = "") => fallback);
  const isAddress = path.some((key) => /^(args|command|\w*url)$/i.test(String(key)));
  if (isAddress && hasSecretInArgument(literal.replace(/:\/\/[^/\s:]*:?@|=(?=&|$)/g, "_"))) return entry;
  return entry.isSecret && literal.replace(/^(Bearer|Basic) /i, "").trim() !== "" ? entry : undefined;
}
