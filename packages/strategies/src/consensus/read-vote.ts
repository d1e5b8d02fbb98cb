import { escapeRegExp } from "../wording.ts";
import { type Declaration, declarationsIn } from "./declarations.ts";

export interface Reading {
  verdict: string | null;
  /** The text without the line that gave the verdict. */
  rationale: string;
}

const words = (text: string) =>
  text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[*`]/g, "")
    .replace(/(?<=\p{L})[_-](?=\p{L})/gu, " ");

/** "Approve only if it is fixed" does not approve what is there. */
const condition = /^[^\p{L}\p{N}.]*(?:but )?(?:only )?(?:if|once|after|provided|as long as|subject to|on condition)\b/u;

/** The verdict that `value` begins with, unless it goes on to offer another or to set a condition. */
function leadingVerdict(value: string, verdicts: readonly string[], whole = false): string | null {
  const text = words(value);
  const patternOf = (verdict: string) =>
    // "Approved" is "approve", but "as" is not "A", nor "1.5" "1".
    `${escapeRegExp(words(verdict))}${verdict.length > 3 ? "(?:e?d|s)?" : ""}(?![\\p{L}\\p{N}]|(?<=\\d)[.,]\\d)`;
  const lead = "^[^\\p{L}\\p{N}]*?(?:i (?:vote (?:to |for )?)?|option )?";
  const matches = verdicts.flatMap((verdict) => {
    const match = new RegExp(lead + patternOf(verdict), "u").exec(text);
    return match ? [{ verdict, rest: text.slice(match[0].length) }] : [];
  });
  const best = matches.sort((a, b) => a.rest.length - b.rest.length || b.verdict.length - a.verdict.length)[0];
  if (!best || (whole && /[\p{L}\p{N}?]/u.test(best.rest))) return null;
  const offersAnother = verdicts.some((other) =>
    new RegExp(`^["'_ ]*(?:or |[/|] ?)["'_ ]*${patternOf(other)}`, "u").test(best.rest),
  );
  return offersAnother || condition.test(best.rest) ? null : best.verdict;
}

function without(text: string, { start, end, opensLine }: Declaration, saysMore: boolean): string {
  return saysMore || !opensLine
    ? text.trim()
    : `${text.slice(0, start).trimEnd()}\n${text.slice(end).trimStart()}`.trim();
}

const lastLineOf = (text: string) => text.trim().slice(text.trim().lastIndexOf("\n") + 1);

/** Reads `VERDICT: x` as models write it: any case, Markdown, punctuation or JSON. The last of its own counts. */
export function readVerdict(text: string, verdicts: readonly string[]): Reading {
  const own = declarationsIn(text, "verdict").filter(
    ({ value, inProse, isCited }) => !isCited && (!inProse || leadingVerdict(value, verdicts) !== null),
  );
  const last = own.at(-1);
  if (!last) return { verdict: leadingVerdict(lastLineOf(text).slice(0, 500), verdicts, true), rationale: text.trim() };
  const verdict = leadingVerdict(last.value, verdicts);
  // A change of mind, or a quotation from what is being judged? A guess could turn a rejection into an approval.
  const plain = last.isSetOff ? own.findLast(({ opensLine, isSetOff }) => opensLine && !isSetOff) : undefined;
  if (plain && leadingVerdict(plain.value, verdicts) !== verdict) return { verdict: null, rationale: text.trim() };
  const saysMore = last.inProse || leadingVerdict(last.value, verdicts, true) === null;
  return { verdict, rationale: without(text, last, saysMore) };
}

/** Reads a free answer: what follows `ANSWER:`, or else the last line. */
export function readAnswer(text: string): Reading {
  const all = declarationsIn(text, "answer|verdict");
  const last = all.findLast(({ inProse }) => !inProse) ?? all.findLast(({ end }) => end >= text.trimEnd().length);
  const inJson = last && text[last.start - 1] === '"' ? /^"((?:[^"\\]|\\.)*)"|^[^,}]+/.exec(last.value) : null;
  const verdict = bare(inJson?.[1] ?? inJson?.[0] ?? last?.value ?? lastLineOf(text).slice(0, 2000));
  return { verdict: verdict || null, rationale: last ? without(text, last, last.inProse) : text.trim() };
}

/** Inline maths, a box, and the angle brackets of the form that we taught. */
const wrappers = [
  /^\$\$?([^$]+)\$\$?$/,
  /^\\[([](.+)\\[)\]]$/,
  /^\\boxed\{(.+)\}$/,
  /^\\text\{([^{}]+)\}$/,
  /^<([^<>]+)>$/,
];

function bare(answer: string): string {
  const plain = answer.trim().replace(/^[*_`"“']+|[*_`"”'.!。\s]+$/g, "");
  return wrappers.reduce((text, wrapper) => text.replace(wrapper, "$1").trim(), plain);
}

/** Two answers are one vote if this is equal. Signs and symbols stay: `-5` is not `5`, nor `C++` `C`. */
export function normalizedAnswer(answer: string): string {
  return answer
    .normalize("NFKC")
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(/(?<=\d),(?=\d{3}\b)/g, "");
}
