import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { parseJson, textIn, type Wire } from "../http/wire.ts";
import type { Call } from "../model/transcript.ts";
import type { Completion } from "./dialect.ts";

/**
 * Gives a new id to each tool call that has none, or that shares its id with a different call in the same response. An
 * exact repeat (same id, name and arguments) keeps the first call's id, so `withoutRepeatedCalls` can drop it.
 */
export function withDistinctIds(calls: readonly { id?: unknown; name?: unknown; arguments: string }[]): Call[] {
  const byGivenId = new Map<string, Call[]>();
  return calls.map((given) => {
    const [id, name] = [textIn(given.id), textIn(given.name)];
    const text = given.arguments.trim() ? given.arguments : "{}";
    const earlier = byGivenId.get(id) ?? [];
    const repeated = earlier.find((call) => call.name === name && isSameJson(call.arguments, text));
    if (repeated) return repeated;
    const distinctId = id && earlier.length === 0 ? id : randomBytes(5).toString("hex").slice(1);
    const call = { id: distinctId, name, arguments: text };
    if (id) byGivenId.set(id, [...earlier, call]);
    return call;
  });
}

function isSameJson(one: string, other: string): boolean {
  if (one === other) return true;
  const value = parseJson(one);
  // Parsing rounds long numbers, so their digits are also compared as text.
  const longNumbers = (text: string) => text.match(/\d{16,}/g)?.join();
  return value !== undefined && isDeepStrictEqual(value, parseJson(other)) && longNumbers(one) === longNumbers(other);
}

/** Drops each call that repeats an earlier call's id, and the native item at the same position. */
export function withoutRepeatedCalls(completion: Completion): Completion {
  const { calls, items, response } = completion;
  if (new Set(calls.map(({ id }) => id)).size === calls.length) return completion;
  const isFirst = calls.map(({ id }, position) => calls.findIndex((call) => call.id === id) === position);
  const firstOnly = <Item>(list: readonly Item[]) => list.filter((_, position) => isFirst[position]);
  let position = 0;
  return {
    ...completion,
    calls: firstOnly(calls),
    items: items.flatMap((item): Wire[] => {
      if (item.type === "function_call" || item.type === "tool_use") return isFirst[position++] ? [item] : [];
      return [Array.isArray(item.tool_calls) ? { ...item, tool_calls: firstOnly(item.tool_calls) } : item];
    }),
    // The stored response still holds the repeated call and would demand its result, so it must not be continued.
    response: response && { ...response, stored: false },
  };
}
