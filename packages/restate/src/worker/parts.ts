import type { ObjectContext } from "@restatedev/restate-sdk";

// A batch, a report or a saved conversation has no bound, so a large one travels as several messages.

export interface Part {
  index: number;
  isLast: boolean;
  /** A slice of the JSON. */
  text: string;
}

/** A character takes at most three bytes in a message. */
const partLength = 2 * 1024 * 1024;

/** A value that is small stays as it is. */
export function inParts<Whole extends object>(whole: Whole): [Whole] | [Part, ...Part[]] {
  const json = JSON.stringify(whole);
  const count = Math.ceil(json.length / partLength);
  const part = (index: number): Part => ({
    index,
    isLast: index === count - 1,
    text: json.slice(index * partLength, (index + 1) * partLength),
  });
  return count === 1 ? [whole] : [part(0), ...Array.from({ length: count - 1 }, (_, index) => part(index + 1))];
}

export const isPart = (message: object): message is Part => "isLast" in message;

/** Puts parts together. A first one starts anew, since a worker may have died among those before. */
export class Assembly<Whole extends object> {
  readonly #texts: string[] = [];

  /** Gives the whole, once it is all there. */
  add(message: Whole | Part): Whole | undefined {
    this.#texts.length = isPart(message) ? message.index : 0;
    if (!isPart(message)) return message;
    this.#texts.push(message.text);
    return message.isLast ? JSON.parse(this.#texts.splice(0).join("")) : undefined;
  }
}

/** The same in an object, whose handler gets one part at a time. */
export async function assembledIn<Whole extends object>(
  ctx: ObjectContext,
  message: Whole | Part,
): Promise<Whole | undefined> {
  if (!isPart(message)) return message;
  if (!message.isLast) {
    ctx.set(partKey(message.index), message.text);
    return undefined;
  }
  let json = "";
  for (let index = 0; index < message.index; index++) {
    json += await ctx.get<string>(partKey(index));
    ctx.clear(partKey(index));
  }
  return JSON.parse(json + message.text);
}

const partKey = (index: number) => `part ${index}`;
