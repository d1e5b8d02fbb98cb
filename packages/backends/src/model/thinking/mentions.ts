/** Words that follow a thinking tag when an answer talks about the tag instead of using it. */

const nouns = "(?:xml |html )?(?:tag|block|token|element|marker|section|delimiter)s?";
const verbs = "is|isn't|are|was|has|can|means|marks|opens|starts|begins|wraps|holds|contains|denotes|indicates|tells";
const sentenceAboutTag = new RegExp(`^(?: (?:${nouns}|${verbs}|and|or)\\b|[,:] | ?(?:标签|是一|タグ))`);

/** How many characters `continuesSentence` needs to see. */
export const sentenceLookahead = 20;

/** Whether the text after a tag goes on with a sentence whose subject is the tag, as in "<think> tags are…". */
export const continuesSentence = (after: string): boolean => sentenceAboutTag.test(after);

/** Whether a quotation opens right before the tag at `at`. */
export const followsOpeningQuote = (text: string, at: number): boolean =>
  /^[\s(]["'`“‘]$/.test(text.slice(Math.max(at - 2, 0), at));

const quotations = [/`[^`]*(`|$)/g, /"[^"]*("|$)/g, /“[^”]*(”|$)/g, /(?<=(?<![\p{L}\p{N}])[rbf]?)'[^']*('|$)/gu];

/** Whether the closing tag at `at` stands in code, in a quotation or in the middle of a sentence. */
export function isMentioned(text: string, at: number, tag: string): boolean {
  const before = text.slice(0, at);
  const after = text.slice(at + tag.length);
  if (!before && !after) return true;
  const line = before.slice(before.lastIndexOf("\n") + 1);
  const [restOfLine = ""] = after.split("\n", 1);
  const fences = before.match(/^[ \t]*(?:```|~~~)/gm)?.length ?? 0;
  if (fences % 2 === 1 || /^(?: {4}|\t|>)/.test(line) || isQuoted(line, restOfLine)) return true;
  if (/^(?:[,;:)\]]|[.?!](?:\s|$))/.test(after) || /[([:：]$/.test(before.trimEnd())) return true;
  if (isInMarkup(line, after) || (/\s$/.test(before) && leadsToTag.test(before.trimEnd().slice(-12)))) return true;
  // Chinese and Japanese put no spaces around a word.
  if (/[\p{sc=Han}\p{sc=Hiragana}]$/u.test(line.slice(-2))) return /^[\p{sc=Han}\p{sc=Hiragana}タ。，]/u.test(after);
  if (/\S$/.test(line)) return false;
  const isMidSentence = /[^.?!。]$/.test(line.trimEnd());
  return isMidSentence || /^ \p{Ll}/u.test(after);
}

/** Words that a sentence cannot end with, so the tag after them is part of it. */
const leadsToTag = /\b(?:the|with|tag|token|write|writes|emits?|(?:tag|token|one) is)$/i;

/** Whether the tag stands in emphasis, a table cell, an HTML element or a regular expression. */
function isInMarkup(before: string, after: string): boolean {
  const last = before.slice(-1);
  const isEnclosed = /[|/]/.test(last) || (/[*_~]/.test(last) && /(?:^|\s)[*_~]+$/.test(before.slice(-4)));
  return (isEnclosed && after.startsWith(last)) || /(?:<\w+>|\.[*+]\??|\\s\*)$/.test(before.slice(-12));
}

/** Whether a quotation that is open at the end of `before` is closed in `after`. */
function isQuoted(before: string, after: string): boolean {
  const unescaped = before.replace(/\\./g, "");
  return quotations.some((quotation) => {
    const last = [...unescaped.matchAll(quotation)].at(-1);
    return last?.[1] === "" && after.includes(last[0].charAt(0).replace("“", "”"));
  });
}
