// biome-ignore-all lint/suspicious/noControlCharactersInRegex: they are this file's subject

/** Matches every ECMA-48 escape sequence (7-bit and 8-bit), and every control character but tab and newline. */
const controls = new RegExp(
  [
    // A string sequence (title, link, clipboard). If it is unterminated, only the rest of its line is removed.
    /(?:\x1b[\]PX^_]|[\x90\x98\x9d-\x9f])[^\x07\x1b\x9c\n]*/,
    /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]?/,
    /\x1b[ -/]*[0-~]?/,
    /[\x00-\x08\x0b-\x1f\x7f-\x9f]/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "g",
);

/** Removes escape sequences and control characters, so that the text cannot control the terminal. */
export const plainText = (text: string): string => text.replace(controls, "");

export const oneLine = (text: string): string => plainText(text).replace(/\s+/g, " ").trim();

/** Shortens a text to one line of at most `length` characters. */
export function preview(text: string, length: number): string {
  const characters = [...oneLine(text.slice(0, length * 20))];
  const isWhole = characters.length <= length && text.length <= length * 20;
  return isWhole ? characters.join("") : `${characters.slice(0, length - 1).join("")}…`;
}

/** Serialises to JSON, escaping as \uXXXX the characters that a terminal would interpret or hide. */
export function exactJson(value: unknown, indent?: number): string {
  const spell = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const json = JSON.stringify(value, undefined, indent) ?? "null";
  return json.replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => character.split("").map(spell).join(""));
}

/** Applies `plainText` to streamed pieces, which may end inside an escape sequence or a surrogate pair. */
export class PlainTextStream {
  #unfinished = "";

  push(piece: string): string {
    const text = this.#unfinished + piece;
    const last = [...text.matchAll(controls)].at(-1);
    if (last && last.index + last[0].length === text.length) {
      // The sequence may continue in the next piece. Its first and last two characters are enough to resume parsing.
      this.#unfinished = last[0].length > 4 ? last[0].slice(0, 2) + last[0].slice(-2) : last[0];
      return plainText(text.slice(0, last.index));
    }
    this.#unfinished = /[\ud800-\udbff]$/.test(text) ? text.slice(-1) : "";
    return plainText(text.slice(0, text.length - this.#unfinished.length));
  }
}
