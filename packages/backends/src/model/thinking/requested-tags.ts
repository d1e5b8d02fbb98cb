import type { Entry, Transcript } from "../transcript.ts";
import { type ThinkingTag, thinkingTags } from "./tags.ts";

const word = `(${thinkingTags.flatMap((tag) => tag.word ?? []).join("|")})\\b`;
/** Matches a mention of a tag, such as `<reasoning>`, "reasoning tags" or "a tag named reasoning". */
const naming = new RegExp(
  `</?${word}|\\b${word}["'\`]? (?:xml )?(?:tag|block|element)|\\b(?:tag|element)s? (?:named |called )?["'\`]?${word}`,
  "gi",
);

function textsOf(entry: Entry): string[] {
  if (entry.role === "tool") return [];
  return entry.role === "user" ? entry.parts.flatMap((part) => (part.type === "text" ? part.text : [])) : [entry.text];
}

/**
 * The tags that mark thinking in the answer to a conversation. A tag such as `<reasoning>` that the conversation names is
 * left out, because its block was asked for.
 */
export function tagsFor(instructions: string, transcript: Transcript, expectsPrefilled: boolean): ThinkingTag[] {
  const texts = [instructions, ...transcript.flatMap(textsOf)];
  const namings = texts.flatMap((text) => [...text.matchAll(naming)]);
  const named = new Set(namings.map((match) => match.slice(1).join("").toLowerCase()));
  const prompt = transcript.findLast(({ role }) => role === "user");
  // If the prompt mentions a closing tag, the answer may quote it, so a lone closing tag does not end any thinking.
  const isTopic = ({ close }: ThinkingTag) => !!prompt && textsOf(prompt).some((text) => text.includes(close));
  return thinkingTags
    .filter((tag) => !tag.word || !named.has(tag.word))
    .map((tag) => (tag.prefilled && !expectsPrefilled && isTopic(tag) ? { ...tag, prefilled: undefined } : tag));
}
