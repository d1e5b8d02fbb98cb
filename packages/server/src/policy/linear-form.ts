import type { AST } from "@eslint-community/regexpp";
import { isLinear, parsePattern } from "./pattern.ts";

/**
 * A pattern that accepts the same texts as `source` and does not backtrack, if one is known. Everyday patterns such as
 * `^\S+@\S+$` do backtrack, by trying every `@` where the first would do.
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
  // With no ^, the match may as well begin at the last repeats that it needs.
  if (at === 0) return least;

  const [separator, next] = elements.slice(at + 1);
  if (separator?.type !== "Character" || !isEndless(next) || next.element.raw !== element.raw) return node.raw;
  const excluded = excludedBy(element);
  if (excluded === undefined || !new RegExp(element.raw, "u").test(String.fromCodePoint(separator.value)))
    return node.raw;
  // The next repeat takes whatever this one leaves, later separators too, so this one may stop at the first.
  return `${least}[^${excluded}${inClass(separator)}]*`;
}

const inClass = ({ raw }: AST.Node) => raw.replace(/^-/, "\\-");
const excludedBySet: Record<string, string> = { ".": "\\n\\r\\u2028\\u2029", "\\S": "\\s", "[\\s\\S]": "" };

/** For what matches any character but a few: those few, as the inside of a class. */
function excludedBy(node: AST.QuantifiableElement): string | undefined {
  if (node.type === "CharacterClass" && node.negate) return node.elements.map(inClass).join("");
  return Object.hasOwn(excludedBySet, node.raw) ? excludedBySet[node.raw] : undefined;
}
