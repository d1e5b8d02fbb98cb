import { isPlainObject } from "./json.ts";

/** V8 answers this without reading a string that it keeps at one byte for each character. */
const wideCharacter = /[^\0-\xff]/;

const sizeOfText = (text: string) => 16 + (text.length > 64 && !wideCharacter.test(text) ? 1 : 2) * text.length;

/** An estimate of the bytes that plain data takes on the heap. It does not look into instances of classes. */
export function heapSizeOf(value: unknown): number {
  if (typeof value === "string") return sizeOfText(value);
  if (typeof value !== "object" || value === null) return 0;
  let bytes = 0;
  // Iterating a set also visits what is added meanwhile. Each object is visited once, so a cycle does no harm.
  const objects = new Set<object>().add(value);
  const visit = (inner: unknown) => {
    bytes += 16;
    if (typeof inner === "string") bytes += sizeOfText(inner);
    else if (typeof inner === "object" && inner !== null) objects.add(inner);
  };
  for (const object of objects) {
    bytes += 48;
    if (Array.isArray(object)) for (const item of object) visit(item);
    else if (isPlainObject(object)) {
      for (const key in object) {
        // Short keys are mostly the names of fields, which all objects share.
        if (key.length > 16) bytes += sizeOfText(key);
        visit(object[key]);
      }
    }
  }
  return bytes;
}

/** An event for an agent or a flow. It is counted twice, for its copy in a commit or in the hands of its handler. */
export const sizeOfEvent = (event: unknown): number => 512 + 2 * heapSizeOf(event);

/** The first items, up to and including the one with which they exceed `maxBytes`. */
export function firstWithin<Item>(
  maxBytes: number,
  items: Item[],
  sizeOf: (item: Item) => number = heapSizeOf,
): Item[] {
  let bytes = 0;
  const last = items.findIndex((item) => {
    bytes += sizeOf(item);
    return bytes > maxBytes;
  });
  return last === -1 ? items : items.slice(0, last + 1);
}
