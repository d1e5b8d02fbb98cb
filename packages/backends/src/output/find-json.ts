import { parseJson } from "../http/wire.ts";

const maxCandidates = 50;

/** Matches a bracket that begins JSON, even faulty JSON, and not one in prose such as "{name}" or "[see above]". */
const opening = /\{\s*(?:["'}]|\w+\s*:|\/\/)|\[\s*(?:["'[\]{\d-]|true|false|null)/g;

/**
 * The parts of a model's text that may be its JSON answer, likeliest first: the whole text, fenced blocks, then
 * bracketed spans, last to first. A value nested in a larger value is never offered, as it could pass for the answer.
 */
export function* jsonCandidates(text: string): Iterable<string> {
  const whole = text.trim();
  yield whole;
  if (parseJson(whole) !== undefined) return;
  const answer = whole.startsWith("<think>") ? whole.slice(whole.indexOf("</think>") + "</think>".length) : whole;
  yield* fencedBlocks(answer).reverse().slice(0, maxCandidates);
  yield* bracketedSpans(answer).reverse().slice(0, maxCandidates);
  if (answer !== whole) yield answer.trim();
}

/** The contents of fenced code blocks. A fence must begin a line, so backticks in a JSON string do not count. */
function fencedBlocks(text: string): string[] {
  const pieces = text.split(/^[ \t]*```+[\w-]*/m);
  return pieces.filter((_, at) => at % 2 === 1).map((block) => block.trim());
}

function bracketedSpans(text: string): string[] {
  const spans: string[] = [];
  opening.lastIndex = 0;
  for (let match = opening.exec(text); match; match = opening.exec(text)) {
    opening.lastIndex = endOfValue(text, match.index);
    spans.push(text.slice(match.index, opening.lastIndex));
  }
  return spans;
}

/** Where the JSON object or array that opens at `start` ends. The length of the text if it never does. */
export function endOfValue(text: string, start: number): number {
  let depth = 0;
  let inString = false;
  for (let at = start; at < text.length; at++) {
    const char = text[at];
    if (char === '"') inString = !inString;
    else if (inString) at += char === "\\" ? 1 : 0;
    else if (char === "{" || char === "[") depth++;
    else if ((char === "}" || char === "]") && --depth === 0) return at + 1;
  }
  return text.length;
}
