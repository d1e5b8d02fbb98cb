import { createHash } from "node:crypto";
import { isWire, parseJson, type Wire } from "../http/wire.ts";
import type { AssistantEntry, Call } from "../model/transcript.ts";
import type { ModelRequest } from "./dialect.ts";

/**
 * Makes the function that rewrites a transcript's tool calls so that any provider accepts them. Providers have their
 * own rules for ids, some reuse an id in every step, and all reject a garbled name or arguments. An unusual id goes
 * back unchanged to the server that made it, because its form may carry meaning: Kimi reads the tool's name from
 * `functions.pay:0`, and gateways pack signatures into long ids.
 */
export function callNormalizer(
  { origin, quirks }: Pick<ModelRequest, "origin" | "quirks">,
  usualId = /^[\w-]{1,40}$/,
): (entry: AssistantEntry) => (Call & { input: Wire })[] {
  const validId = quirks.has("shortCallIds") ? /^[a-z\d]{9}$/i : usualId;
  const takesOwnIds = !quirks.has("shortCallIds") && !quirks.has("portableCallIds");
  const seen = new Set<string>();
  return ({ calls = [], native, calledBy = native?.origin }) =>
    calls.map((call) => {
      const fits = validId.test(call.id) ? !seen.has(call.id) : takesOwnIds && calledBy === origin;
      const id = fits ? call.id : createHash("sha256").update(`${seen.size} ${call.id}`).digest("hex").slice(0, 9);
      seen.add(id);
      const name = call.name.replace(/[^\w-]/g, "_").slice(0, 64) || "unnamed";
      const input = parseJson(call.arguments);
      return isWire(input) ? { id, name, arguments: call.arguments, input } : { id, name, arguments: "{}", input: {} };
    });
}

/** Some servers send arguments as an object, not as its JSON text. */
export const argumentsIn = (value: unknown): string =>
  typeof value === "string" ? value : isWire(value) ? JSON.stringify(value) : "";
