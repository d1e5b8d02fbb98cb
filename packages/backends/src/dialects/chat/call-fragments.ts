import { numberIn, objectIn, parseJson, textIn, type Wire } from "../../http/wire.ts";
import type { Call } from "../../model/transcript.ts";
import { argumentsIn } from "../call-ids.ts";

export type GrowingCall = Call & { index?: number; extra?: unknown };

/** Adds a streamed piece of a tool call. Servers omit, repeat and reuse both `index` and `id`, so neither is trusted alone. */
export function addFragment(calls: GrowingCall[], fragment: Wire): void {
  const { name, arguments: text } = objectIn(fragment.function);
  const piece = {
    index: numberIn(fragment.index),
    id: textIn(fragment.id),
    name: textIn(name),
    arguments: argumentsIn(text),
    extra: fragment.extra_content ?? undefined,
  };
  const call = continuedBy(piece, calls);
  if (!call) {
    if (piece.id || piece.name || piece.arguments) calls.push(piece);
    return;
  }
  call.id ||= piece.id;
  call.name ||= piece.name;
  call.extra ??= piece.extra;
  // Some open with an empty object, and some end by sending the whole call once more.
  const restarts = piece.arguments.startsWith("{") && isWhole(call.arguments);
  call.arguments = restarts ? piece.arguments : call.arguments + piece.arguments;
}

function continuedBy(piece: GrowingCall, calls: GrowingCall[]): GrowingCall | undefined {
  const { index, id, name } = piece;
  const placed = index === undefined ? calls : calls.filter((call) => call.index === index);
  const identified = id ? placed.findLast((call) => call.id === id) : undefined;
  const call = identified ?? placed.at(-1);
  if (!name) {
    if (call) return call;
    return id ? calls.findLast((other) => other.id === id) : piece.arguments ? calls.at(-1) : undefined;
  }
  if (!call?.name) return call;
  if (call.name !== name || (id && call.id && !identified)) return undefined;
  const again = identified && (piece.arguments === call.arguments || call.arguments === "{}");
  return piece.arguments.startsWith("{") && isWhole(call.arguments) && !again ? undefined : call;
}

const isWhole = (text: string) => text.trimEnd().endsWith("}") && parseJson(text) !== undefined;
