export const paragraphs = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join("\n\n");

/**
 * Repeats a short question in a later prompt. A long question is left out: the member's history already has it, and
 * repeating it would cost tokens.
 */
export const reminderOf = (question: string): string | undefined =>
  question.length <= 2000 ? `The question: ${question}` : undefined;

export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");

/** Matches `phrase` in any case, but not inside a longer word: "agree" is not in "disagree". */
export function phrasePattern(phrase: string): RegExp {
  // Scripts that are written without spaces have no word edges to respect.
  const letter = "[\\p{sc=Latin}\\p{sc=Greek}\\p{sc=Cyrillic}\\p{N}]";
  const before = new RegExp(`^${letter}`, "u").test(phrase) ? `(?<!${letter})` : "";
  const after = new RegExp(`${letter}$`, "u").test(phrase) ? `(?!${letter})` : "";
  return new RegExp(before + escapeRegExp(phrase).replace(/\s+/g, "\\s+") + after, "iu");
}

/** A text in lower case and without Markdown's emphasis, for comparing its words. */
export const words = (text: string) =>
  text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[*`]/g, "")
    .replaceAll("’", "'")
    .replace(/(?<=\p{L})[_-](?=\p{L})/gu, " ");
