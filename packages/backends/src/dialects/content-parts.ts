import { isWire, textIn, type Wire } from "../http/wire.ts";

/** Reads a message's content as a list of parts. Servers also send one part alone, or a string in place of a part. */
export const partsIn = (content: unknown): Wire[] =>
  [content]
    .flat()
    .flatMap((part) => (typeof part === "string" ? [{ type: "text", text: part }] : isWire(part) ? [part] : []));

/** Whether a content part holds the model's thinking: `reasoning`, `reasoning_text`, `thinking`, `thought` and the like. */
export const isThinkingPart = ({ type, thought }: Wire): boolean =>
  thought === true || /reasoning|think|thought|^summary_text$/.test(textIn(type));

/** The text of a thinking part. Servers differ in the field's name, and some put a list of parts in it. */
export function thinkingIn({ thinking, reasoning, text, content, summary }: Wire): string {
  return partsIn(thinking || reasoning || text || content || summary)
    .map((part) => textIn(part.text))
    .join("");
}
