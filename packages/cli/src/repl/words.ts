import { type Address, findAddress } from "../address.ts";

/** The first word, which may be in quotes, and all that follows it, untouched. */
export function splitWord(text: string): [word: string, rest: string] {
  const [whole = "", double, single, bare] = /^\s*(?:"([^"\n]+)"(?!\S)|'([^'\n]+)'(?!\S)|(\S*))/.exec(text) ?? [];
  // The indentation of a prompt that starts on the next line is part of it.
  return [double ?? single ?? bare ?? "", text.slice(whole.length).replace(/^[^\S\n]*\n?/, "")];
}

export const quoted = (word: string) => (/\s/.test(word) ? `"${word}"` : word);

/** The address, if that is all that `text` holds. */
export function soleAddress(text: string, names: readonly string[]): Address | undefined {
  const [word, rest] = splitWord(text);
  return rest.trim() === "" ? findAddress(word, names) : undefined;
}
