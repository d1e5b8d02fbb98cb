import { isWire, type Wire } from "../http/wire.ts";

/** Roughly the most characters of one result that events carry, since events reach every listener and the store. */
const longestOutput = 32_000;
const deepestNesting = 16;

export const binaryNote = "[binary data left out]";
const cutNote = "[the rest is left out]";

/** The result of a provider's tool as the events show it: without encrypted or binary data, and cut if it is long. */
export function readableOutput(output: unknown): unknown {
  let room = longestOutput;

  function copy(value: unknown, depth: number): unknown {
    room--;
    if (typeof value === "string") return copyText(value);
    if (depth > deepestNesting) return cutNote;
    if (Array.isArray(value)) {
      const kept = [];
      for (const element of value) {
        if (room <= 0) return [...kept, cutNote];
        kept.push(copy(element, depth + 1));
      }
      return kept;
    }
    if (!isWire(value)) return value;
    const fields: [string, unknown][] = [];
    for (const [key, field] of Object.entries(value)) {
      if (key.startsWith("encrypted_")) continue;
      room -= key.length;
      // Fields get extra room past the limit, so that a short field after a long text, such as an exit code, is kept.
      if (room < -longestOutput) return { ...Object.fromEntries(fields), "…": cutNote };
      fields.push([key, isBinary(value, key) ? binaryNote : copy(field, depth + 1)]);
    }
    return Object.fromEntries(fields);
  }

  function copyText(text: string): string {
    if (/^data:[^,]{0,100};base64,/.test(text)) return binaryNote;
    const kept = text.slice(0, Math.max(room, 200));
    room -= kept.length;
    return kept.length === text.length ? text : `${kept.replace(/\p{Cs}$/u, "")}… ${cutNote}`;
  }

  return copy(output, 0);
}

/** Anthropic's sources and MCP's content blocks keep base64 under these keys. */
function isBinary(holder: Wire, key: string): boolean {
  if (typeof holder[key] !== "string") return false;
  return key === "blob" || (key === "data" && ["base64", "image", "audio"].some((type) => holder.type === type));
}
