import type { Citation } from "@troupe/core";
import type { Completion } from "../../dialects/dialect.ts";
import { objectsIn, textIn, type Wire } from "../../http/wire.ts";
import { splitThinking } from "./split.ts";
import type { ThinkingTag } from "./tags.ts";

/** Takes the thinking out of a completion's text, which has its answer at `answerAt`, and out of its native items. */
export function withoutThinking(completion: Completion, answerAt: number, tags: readonly ThinkingTag[]): Completion {
  const { text, citations, response } = completion;
  const items = itemsWithoutThinking(completion.items, tags);
  if (answerAt === 0 && items === completion.items) return completion;
  return {
    ...completion,
    text: text.slice(answerAt),
    citations: citations.map((citation) => moved(citation, answerAt)),
    items,
    // The stored response still holds the thinking, so the next request sends this message instead of continuing it.
    response: response && { ...response, stored: false },
  };
}

/** Shifts a citation's range back by `by`. A citation inside the thinking keeps its source and loses its range. */
function moved(citation: Citation, by: number): Citation {
  const { start, end, ...source } = citation;
  if (by === 0 || start === undefined || end === undefined) return citation;
  return end <= by && start < by ? source : { ...source, start: Math.max(start - by, 0), end: end - by };
}

/** An Anthropic text block is its own text part, and a Responses message has a list of parts. */
const partsOf = (item: Wire): Wire[] =>
  item.type === "text" ? [item] : item.type === "message" ? objectsIn(item.content) : [];

function itemsWithoutThinking(items: Wire[], tags: readonly ThinkingTag[]): Wire[] {
  // Thinking is looked for once in all the answer's parts joined, and once in each commentary message.
  const answer = items.filter(({ phase }) => phase !== "commentary").flatMap(partsOf);
  const commentaries = items.filter(({ phase }) => phase === "commentary").map(partsOf);
  const shortened = new Map<Wire, Wire>();
  for (const parts of [answer, ...commentaries]) {
    let remaining = splitThinking(parts.map(({ text }) => textIn(text)).join(""), tags).answerAt;
    for (const part of parts) {
      if (remaining <= 0) break;
      const text = textIn(part.text);
      // Annotations are left out, because their offsets count the removed text.
      shortened.set(part, { ...part, text: text.slice(remaining), annotations: undefined });
      remaining -= text.length;
    }
  }
  if (shortened.size === 0) return items;
  const replaced = (part: Wire) => shortened.get(part) ?? part;
  return items.map((item) =>
    item.type === "message" ? { ...item, content: partsOf(item).map(replaced) } : replaced(item),
  );
}
