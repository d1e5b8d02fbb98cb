import { type Address, findAddress } from "../address.ts";

/** Splits text into its first word, which may be quoted, and the rest. */
export function splitWord(text: string): [word: string, rest: string] {
  const [whole = "", double, single, bare] = /^\s*(?:"([^"\n]+)"(?!\S)|'([^'\n]+)'(?!\S)|(\S*))/.exec(text) ?? [];
  // Strip whitespace only up to the first newline, so that a prompt on the next line keeps its indentation.
  return [double ?? single ?? bare ?? "", text.slice(whole.length).replace(/^[^\S\n]*\n?/, "")];
}

export const quoted = (word: string) => (/\s/.test(word) ? `"${word}"` : word);

/** Parses `text` as an address. Returns undefined if anything follows the address. */
export function soleAddress(text: string, names: readonly string[]): Address | undefined {
  const [word, rest] = splitWord(text);
  return rest.trim() === "" ? findAddress(word, names) : undefined;
}
