import { distance } from "fastest-levenshtein";
import { listNames } from "./name.ts";

const simplified = (word: string) =>
  word
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
const sortedLetters = (word: string) => [...word].sort().join("");

/** The choice that `word` is most likely a misspelling of, if any is close. */
export function nearest(word: string, choices: Iterable<string>): string | undefined {
  const given = simplified(word.slice(0, 100));
  let best: { choice: string; edits: number } | undefined;
  for (const choice of choices) {
    const wanted = simplified(choice);
    const plain = distance(given, wanted);
    // Two swapped letters count as one typing mistake, although their edit distance is 2.
    const edits = plain === 2 && sortedLetters(given) === sortedLetters(wanted) ? 1 : plain;
    const isClose = edits <= Math.min(3, Math.floor(Math.max(given.length, wanted.length) / 3));
    if (isClose && (!best || edits < best.edits)) best = { choice, edits };
  }
  return best?.choice;
}

/** The advice in an error about an unknown name: the closest spelling, if any, and the valid names. */
export function advice(word: string, choices: readonly string[]): string {
  const guess = nearest(word, choices);
  return `${guess === undefined ? "" : `Did you mean "${guess}"? `}There are: ${listNames(choices)}`;
}
