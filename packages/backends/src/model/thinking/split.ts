import { continuesSentence, followsOpeningQuote, isMentioned } from "./mentions.ts";
import type { ThinkingTag } from "./tags.ts";

export interface Split {
  /** What the blocks hold, with a blank line between two blocks. */
  thinking: string;
  /** Where the answer begins in the text. 0 if the text has no thinking. */
  answerAt: number;
  /** Whether the first block had a closing tag only. */
  prefilled: boolean;
}

interface Block {
  from: number;
  to: number;
  /** Where the text after the closing tag begins. */
  next: number;
}

/** The most quoted closing tags to skip. Each check rereads the text before the tag, so the limit keeps work linear. */
const mostMentions = 10;

/** Finds the thinking that a model's whole text begins with. A tag later in the text belongs to the answer. */
export function splitThinking(text: string, tags: readonly ThinkingTag[]): Split {
  const opened = blockAt(text, 0, tags);
  const thoughts: string[] = [];
  let answerAt = 0;
  for (let block = opened ?? prefilledBlock(text, tags); block; block = blockAt(text, answerAt, tags)) {
    thoughts.push(text.slice(block.from, block.to).trimStart());
    answerAt = block.next + gapLength(text.slice(block.next));
  }
  return { thinking: thoughts.filter(Boolean).join("\n\n"), answerAt, prefilled: !opened && answerAt > 0 };
}

/** The length of the white space between a closing tag and the answer. An indented first line keeps its indent. */
export function gapLength(after: string): number {
  const gap = after.slice(0, after.length - after.trimStart().length);
  const lineAt = gap.lastIndexOf("\n") + 1;
  return gap !== after && lineAt > 0 && /^(?: {4}|\t)/.test(gap.slice(lineAt)) ? lineAt : gap.length;
}

/** The index of the tag that closes a block, or -1. A closing tag that the thinking quotes is skipped. */
export function indexOfClose(text: string, { close }: ThinkingTag, from: number): number {
  let at = text.indexOf(close, from);
  while (at >= 0 && followsOpeningQuote(text, at)) at = text.indexOf(close, at + 1);
  return at;
}

/** Whether the text after an opening tag could make the tag part of the answer. Only the whole text can tell. */
export const mayBeMention = (after: string, tag: ThinkingTag): boolean =>
  continuesSentence(after) || namesBothTags(after, tag);

/** Whether the text names both tags in a sentence, as in "<think>...</think> tags are…". */
function namesBothTags(after: string, { close }: ThinkingTag): boolean {
  const rest = after.replace(/^ ?(?:\.{3}|…)? ?/, "");
  return rest.startsWith(close) && continuesSentence(rest.slice(close.length));
}

function blockAt(text: string, at: number, tags: readonly ThinkingTag[]): Block | undefined {
  const rest = text.slice(at).trimStart();
  const tag = tags.find(({ open }) => rest.startsWith(open));
  if (!tag) return undefined;
  const after = rest.slice(tag.open.length);
  const from = text.length - after.length;
  const to = indexOfClose(text, tag, from);
  if (namesBothTags(after, tag)) return undefined;
  if (continuesSentence(after)) {
    const block = text.slice(from, to);
    if (to < 0 || block.includes(tag.open) || isMentioned(after, to - from, tag.close)) return undefined;
  }
  return to < 0 ? { from, to: text.length, next: text.length } : { from, to, next: to + tag.close.length };
}

/** The text up to a closing tag whose opening tag was in the prompt. */
function prefilledBlock(text: string, tags: readonly ThinkingTag[]): Block | undefined {
  for (const { open, close } of tags.filter(({ prefilled }) => prefilled)) {
    let to = text.indexOf(close);
    for (let mentions = 0; to >= 0 && mentions < mostMentions; mentions++) {
      // Without its last character, the opening tag also matches one that has attributes.
      if (text.lastIndexOf(open.slice(0, -1), to) >= 0) break;
      if (!isMentioned(text, to, close)) return { from: 0, to, next: to + close.length };
      to = text.indexOf(close, to + 1);
    }
  }
  return undefined;
}
