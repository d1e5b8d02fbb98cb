import { escapeRegExp, words } from "../wording.ts";
import { isConditional, isConsent } from "./conditions.ts";
import { type Declaration, declarationsIn } from "./declarations.ts";

export interface Reading {
  verdict: string | null;
  /** The text without the line that gave the verdict. */
  rationale: string;
}

/** A verdict that a text names, and the rest of that text. */
interface Named {
  verdict: string;
  rest: string;
}

/** The verdict that `value` begins with. Undefined if `value` offers a choice, as in "approve or reject". */
function leadingVerdict(value: string, verdicts: readonly string[]): Named | undefined {
  const text = words(value);
  const patternOf = (verdict: string) =>
    // Longer verdicts may be inflected ("approved"). A match must end a word or number: "as" is not "A", nor "1.5" "1".
    `${escapeRegExp(words(verdict))}${verdict.length > 3 ? "(?:e?d|s)?" : ""}(?![\\p{L}\\p{N}]|(?<=\\d)[.,]\\d)`;
  const lead = "^[^\\p{L}\\p{N}]*?(?:i (?:vote (?:to |for )?)?|option )?";
  const matches = verdicts.flatMap((verdict) => {
    const match = new RegExp(lead + patternOf(verdict), "u").exec(text);
    return match ? [{ verdict, rest: text.slice(match[0].length) }] : [];
  });
  const best = matches.sort((a, b) => a.rest.length - b.rest.length || b.verdict.length - a.verdict.length)[0];
  if (!best) return undefined;
  const offersAnother = verdicts.some((other) =>
    new RegExp(`^["'_ ]*(?:or |[/|] ?)["'_ ]*${patternOf(other)}`, "u").test(best.rest),
  );
  return offersAnother ? undefined : best;
}

const standsAlone = (named: Named | undefined) => named !== undefined && !/[\p{L}\p{N}?]/u.test(named.rest);

/** The verdict that is named between `start` and `end`, unless the words around it set a condition. */
function unconditional(
  text: string,
  { start, end }: Pick<Declaration, "start" | "end">,
  named: Named | undefined,
  verdicts: readonly string[],
): string | null {
  if (!named) return null;
  const { verdict, rest } = named;
  // A line that ends in a comma or a colon is part of the next one's sentence.
  const lead = text.slice(Math.max(start - 500, 0), start).replace(/([,:])\s+/g, "$1 ");
  const after = text.slice(end).replace(/<\/?\w+>/g, "");
  const before = lead.split(/[.!?]\s|\n/).at(-1) ?? "";
  // In JSON the remark ends with the verdict's string, and the other fields are the reasons.
  const field = /["']$/.test(lead) ? /^([^"']*)["']\s*(?:[,}]|$)/.exec(rest) : null;
  const surroundings = field
    ? { before: "", remark: field[1] ?? "", after: `\n${rest.slice(field[0].length)}${after}` }
    : { before, remark: rest, after };
  const consents = isConsent(words(verdict), verdicts.map(words));
  return isConditional({ ...surroundings, earlier: text.slice(0, start) }, consents) ? null : verdict;
}

function without(text: string, { start, end, opensLine }: Declaration, saysMore: boolean): string {
  if (saysMore || !opensLine) return text.trim();
  return `${text.slice(0, start).trimEnd()}\n${text.slice(end).trimStart()}`.trim();
}

const lastLineOf = (text: string) => text.trim().slice(text.trim().lastIndexOf("\n") + 1);

/** Reads `VERDICT: x` in any case, Markdown, punctuation or JSON. The last verdict that is not a quotation counts. */
export function readVerdict(text: string, verdicts: readonly string[]): Reading {
  const own = declarationsIn(text, "verdict").filter(
    ({ value, inProse, isCited }) => !isCited && (!inProse || leadingVerdict(value, verdicts)),
  );
  const unreadable = { verdict: null, rationale: text.trim() };
  const last = own.at(-1);
  if (!last) return { ...unreadable, verdict: aloneOnLastLine(text, verdicts) };
  const voteAt = (declaration: Declaration) =>
    unconditional(text, declaration, leadingVerdict(declaration.value, verdicts), verdicts);
  // A last verdict in a code fence or block quote may be a change of mind, or a quotation from the work under review.
  // If an earlier plain verdict disagrees, the vote is unreadable: a guess could turn a rejection into an approval.
  const plain = last.isSetOff ? own.findLast(({ opensLine, isSetOff }) => opensLine && !isSetOff) : undefined;
  const verdict = voteAt(last);
  if (verdict === null || (plain && voteAt(plain) !== verdict)) return unreadable;
  const saysMore = last.inProse || !standsAlone(leadingVerdict(last.value, verdicts));
  return { verdict, rationale: without(text, last, saysMore) };
}

function aloneOnLastLine(text: string, verdicts: readonly string[]): string | null {
  const line = lastLineOf(text);
  const named = leadingVerdict(line.slice(0, 500), verdicts);
  const end = text.trimEnd().length;
  return standsAlone(named) ? unconditional(text, { start: end - line.length, end }, named, verdicts) : null;
}

/** Reads a free answer: what follows `ANSWER:`, or else the last line. */
export function readAnswer(text: string): Reading {
  const all = declarationsIn(text, "answer|verdict");
  const last = all.findLast(({ inProse }) => !inProse) ?? all.findLast(({ end }) => end >= text.trimEnd().length);
  const inJson = last && text[last.start - 1] === '"' ? /^"((?:[^"\\]|\\.)*)"|^[^,}]+/.exec(last.value) : null;
  const verdict = bare(inJson?.[1] ?? inJson?.[0] ?? last?.value ?? lastLineOf(text).slice(0, 2000));
  return { verdict: verdict || null, rationale: last ? without(text, last, last.inProse) : text.trim() };
}

/** Notation to strip from around an answer: LaTeX maths, `\boxed{}`, `\text{}`, and the prompt's angle brackets. */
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

/** The form in which answers are compared. Signs and symbols are kept: `-5` is not `5`, and `C++` is not `C`. */
export function normalizedAnswer(answer: string): string {
  return answer
    .normalize("NFKC")
    .toLowerCase()
    .replace(/\s+/g, " ")
    .replace(/(?<=\d),(?=\d{3}\b)/g, "");
}
