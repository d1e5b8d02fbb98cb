import { createHash } from "node:crypto";
import { isWire, parseJson, type Wire } from "../http/wire.ts";
import type { Call } from "../model/transcript.ts";

/**
 * Restates the calls of one transcript so that any provider takes them: each has its own rules for ids,
 * some reuse an id in every step, and all reject a name or arguments that a model garbled.
 */
export function callPorter(validId = /^[\w-]{1,40}$/): (calls?: readonly Call[]) => (Call & { input: Wire })[] {
  const seen = new Set<string>();
  return (calls = []) =>
    calls.map((call) => {
      const fits = validId.test(call.id) && !seen.has(call.id);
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
