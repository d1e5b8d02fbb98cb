import type { ObjectContext } from "@restatedev/restate-sdk";

// Batches, reports and saved conversations have no size limit, so a large one is split into several messages.

export interface Part {
  index: number;
  isLast: boolean;
  /** A slice of the JSON. */
  text: string;
}

/** In characters. Each takes at most three bytes in a message, so a part stays far below Restate's limit. */
const partLength = 2 * 1024 * 1024;

/** Splits a value's JSON into parts. A value that fits into one part is returned unchanged. */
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

/** Joins parts. A part with index 0 discards earlier parts, which a worker that died may have left incomplete. */
export class Assembly<Whole extends object> {
  readonly #texts: string[] = [];

  /** Returns the whole value once its last part has arrived. */
  add(message: Whole | Part): Whole | undefined {
    this.#texts.length = isPart(message) ? message.index : 0;
    if (!isPart(message)) return message;
    this.#texts.push(message.text);
    return message.isLast ? JSON.parse(this.#texts.splice(0).join("")) : undefined;
  }
}

/** Like `Assembly`, for a virtual object. Each part arrives in a separate call, so the parts wait in the object's state. */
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
