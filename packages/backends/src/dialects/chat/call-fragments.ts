import { numberIn, objectIn, textIn, type Wire } from "../../http/wire.ts";
import { argumentsIn } from "../call-ids.ts";
import { isJsonObject, StreamedArguments } from "../streamed-arguments.ts";

type Piece = { index?: number; id: string; name: string; arguments: string; extra?: unknown };

export type GrowingCall = Omit<Piece, "arguments"> & { arguments: StreamedArguments };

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
  let call = continuedBy(piece, calls);
  if (!call) {
    if (!piece.id && !piece.name && !piece.arguments) return;
    call = { ...piece, arguments: new StreamedArguments() };
    calls.push(call);
  }
  call.id ||= piece.id;
  call.name ||= piece.name;
  call.extra ??= piece.extra;
  call.arguments.add(piece.arguments);
}

function continuedBy(piece: Piece, calls: GrowingCall[]): GrowingCall | undefined {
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
  if (!piece.arguments.startsWith("{")) return call;
  const { text } = call.arguments;
  const again = identified && (piece.arguments === text || text === "{}");
  return isJsonObject(text) && !again ? undefined : call;
}
