import { type AST, RegExpParser } from "@eslint-community/regexpp";
import { z } from "zod";

type Node = AST.Element | AST.Alternative | AST.Pattern;

/** A character set as a bit mask: one bit for each ASCII character, plus the three special bits below. */
type Chars = bigint;
const beyondAscii = 1n << 128n;
const nothing = 1n << 129n;
const endOfText = 1n << 130n;

const maxWays = 256;
const maxUnanchoredLength = 256;

/**
 * Whether the pattern matches in time linear in the text. A caller controls the pattern and, through the prompt, the
 * text, so a backtracking match could block the whole process. Returns false when unsure.
 */
export function isLinear(source: string): boolean {
  if (zodFormats().has(source)) return true;
  const pattern = parsePattern(source);
  try {
    return pattern !== undefined && waysOf(pattern, endOfText) <= maxWays && pattern.alternatives.every(isScannedOnce);
  } catch {
    // The pattern nests too deeply, or uses a character class that this version of Node does not know.
    return false;
  }
}

/** Parses a pattern with the `u` flag, as the validator will. Returns undefined if the pattern is invalid. */
export function parsePattern(source: string): AST.Pattern | undefined {
  try {
    return new RegExpParser().parsePattern(source, 0, source.length, { unicode: true });
  } catch {
    return undefined;
  }
}

/** An upper bound on the ways in which `node` can match one text. It is 1 if the next character always decides. */
function waysOf(node: Node, following: Chars): number {
  switch (node.type) {
    case "Alternative": {
      let [ways, next] = [1, following];
      for (const element of node.elements.toReversed()) {
        ways *= waysOf(element, next);
        next = then(startOf(element), next);
      }
      return ways;
    }
    case "Pattern":
    case "Group":
    case "CapturingGroup": {
      if (node.type === "Group" && node.modifiers) return Infinity;
      const ways = node.alternatives.map((alternative) => waysOf(alternative, following));
      const starts = node.alternatives.map((alternative) => then(startOf(alternative), following));
      // The bit masks are disjoint exactly when their sum equals their union.
      const areApart = starts.reduce((a, b) => a + b) === starts.reduce((a, b) => a | b);
      return areApart ? Math.max(...ways) : ways.reduce((a, b) => a + b);
    }
    case "Quantifier": {
      const { element, min, max } = node;
      const start = startOf(element);
      if (max > 1 && start & nothing) return Infinity;
      const each = waysOf(element, max > 1 ? start | following : following);
      const stops = then(start, following) & following ? Math.min(max - min + 1, readsOfTail(node)) : 1;
      return (each === 1 ? 1 : each ** max) * stops;
    }
    case "Assertion":
      if (node.kind !== "lookahead") return node.kind === "lookbehind" ? Infinity : 1;
      return isAtStart(node) ? node.alternatives.reduce((sum, inner) => sum + waysOf(inner, endOfText), 0) : Infinity;
    default:
      return node.type === "Backreference" ? Infinity : 1;
  }
}

/** Whether only `^` and other assertions precede the lookahead, in which case the lookahead runs only once. */
function isAtStart(lookahead: AST.LookaheadAssertion): boolean {
  const { parent } = lookahead;
  if (parent.type !== "Alternative" || parent.parent.type !== "Pattern") return false;
  const before = parent.elements.slice(0, parent.elements.indexOf(lookahead));
  return before[0]?.raw === "^" && before.every(({ type }) => type === "Assertion");
}

/**
 * A top-level repeat of one character can stop anywhere, and the rest of the pattern (the tail) is tried from each
 * stop. Returns how often those tries can read one character: once if they cannot overlap, else the tail's length.
 */
function readsOfTail(repeat: AST.Quantifier): number {
  const { parent, element } = repeat;
  if ("alternatives" in element || !["Pattern", "Assertion"].includes(parent.parent.type)) return Infinity;
  const tail = parent.elements.slice(parent.elements.indexOf(repeat) + 1);
  const [first, ...rest] = tail;
  if (first?.type === "Character" && rest.every((node) => !(charsIn(node) & startOf(first)))) return 1;
  return tail.reduce((sum, node) => sum + longest(node), 1);
}

/** All characters that a match of `node` can contain. */
function charsIn(node: Node): Chars {
  if (node.type === "Quantifier") return charsIn(node.element);
  const inner: Node[] | undefined =
    node.type === "Alternative" ? node.elements : "alternatives" in node ? node.alternatives : undefined;
  return inner ? inner.reduce((chars, each) => chars | charsIn(each), 0n) : startOf(node);
}

const then = (first: Chars, next: Chars): Chars => (first & nothing ? (first ^ nothing) | next : first);
const starts = new WeakMap<Node, Chars>();

/** The characters that a match of `node` can begin with. */
function startOf(node: Node): Chars {
  const start = starts.get(node) ?? findStart(node);
  starts.set(node, start);
  return start;
}

function findStart(node: Node): Chars {
  if (node.type === "Assertion" || node.type === "Backreference") return nothing;
  if (node.type === "Character") return node.value < 128 ? 1n << BigInt(node.value) : beyondAscii;
  if (node.type === "Quantifier") return startOf(node.element) | (node.min === 0 ? nothing : 0n);
  if (node.type === "Alternative") return node.elements.map(startOf).reduce(then, nothing);
  if ("alternatives" in node) return node.alternatives.map(startOf).reduce((a, b) => a | b);
  const matcher = new RegExp(node.raw, "u");
  let chars = /^\.$|^\[\^|\\[DWSsPpux]|[^ -~]/.test(node.raw) ? beyondAscii : 0n;
  for (let code = 0; code < 128; code++) if (matcher.test(String.fromCharCode(code))) chars |= 1n << BigInt(code);
  return chars;
}

/** Without `^`, a match is tried at every position, so each try must be short or else certain to succeed. */
function isScannedOnce({ elements }: AST.Alternative): boolean {
  const [first, last] = [elements[0], elements.at(-1)];
  if (first?.type === "Assertion" && first.kind === "start") return true;
  const lengths = elements.map((element) =>
    element === last && element.type === "Quantifier"
      ? Math.max(element.min, 1) * longest(element.element)
      : longest(element),
  );
  return lengths.reduce((a, b) => a + b, 0) <= maxUnanchoredLength;
}

function longest(node: Node): number {
  if (node.type === "Quantifier") return node.max * longest(node.element);
  if (node.type === "Alternative") return node.elements.reduce((sum, element) => sum + longest(element), 0);
  return "alternatives" in node ? Math.max(...node.alternatives.map(longest)) : 1;
}

let known: Set<unknown> | undefined;

/** The patterns of zod's string formats. They are safe, although the analysis above cannot prove that for all. */
function zodFormats(): Set<unknown> {
  known ??= new Set(
    [
      ...[z.email(), z.hostname(), z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6(), z.base64(), z.base64url()],
      z.iso.duration(),
      ...[z.iso.date(), z.iso.datetime(), z.iso.datetime({ offset: true }), z.iso.datetime({ local: true })],
    ].map((format) => z.toJSONSchema(format).pattern),
  );
  return known;
}
