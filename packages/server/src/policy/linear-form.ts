import type { AST } from "@eslint-community/regexpp";
import { isLinear, parsePattern } from "./pattern.ts";

/**
 * Returns a pattern that accepts the same texts as `source` without backtracking, or undefined if none is known.
 * Everyday patterns need this: `^\S+@\S+$` backtracks by trying every `@`, although the first would do.
 */
export function linearForm(source: string): string | undefined {
  if (isLinear(source)) return source;
  const rewritten = parsePattern(source)
    ?.alternatives.map(({ elements }) => elements.map(rewrite).join(""))
    .join("|");
  return rewritten !== undefined && isLinear(rewritten) ? rewritten : undefined;
}

const isEndless = (node: AST.Element | undefined): node is AST.Quantifier =>
  node?.type === "Quantifier" && node.max === Infinity;

function rewrite(node: AST.Element, at: number, elements: AST.Element[]): string {
  if (!isEndless(node)) return node.raw;
  const { element, min } = node;
  const least = min === 0 ? "" : min === 1 ? element.raw : `${element.raw}{${min}}`;
  // An unanchored pattern can match anywhere, so a leading repeat needs only its minimum count: `a+b` becomes `ab`.
  if (at === 0) return least;

  const [separator, next] = elements.slice(at + 1);
  if (separator?.type !== "Character" || !isEndless(next) || next.element.raw !== element.raw) return node.raw;
  const excluded = excludedBy(element);
  if (excluded === undefined || !new RegExp(element.raw, "u").test(String.fromCodePoint(separator.value)))
    return node.raw;
  // In `X+@X+`, the second repeat also matches later separators, so the first repeat can stop at the first `@`.
  return `${least}[^${excluded}${inClass(separator)}]*`;
}

const inClass = ({ raw }: AST.Node) => raw.replace(/^-/, "\\-");
const excludedBySet: Record<string, string> = { ".": "\\n\\r\\u2028\\u2029", "\\S": "\\s", "[\\s\\S]": "" };

/** For a negated class, `.` or `\S`, returns the characters that it excludes, written as a class's contents. */
function excludedBy(node: AST.QuantifiableElement): string | undefined {
  if (node.type === "CharacterClass" && node.negate) return node.elements.map(inClass).join("");
  return Object.hasOwn(excludedBySet, node.raw) ? excludedBySet[node.raw] : undefined;
}
