import { randomBytes } from "node:crypto";
import type { Call } from "../model/transcript.ts";

/** Gives an id to each call that came with none, or with that of another call of the same response. */
export function withDistinctIds(calls: readonly Call[]): Call[] {
  const seen = new Set([""]);
  return calls.map((call) => {
    const id = seen.has(call.id) ? randomBytes(5).toString("hex").slice(1) : call.id;
    seen.add(id);
    return { id, name: call.name, arguments: call.arguments.trim() ? call.arguments : "{}" };
  });
}
