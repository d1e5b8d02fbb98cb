import { createScanner, type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import type { KeyPath } from "../problems.ts";
import { DataBuilder, type Item, maxDepth } from "./data-builder.ts";
import { heapCosts } from "./heap-allowance.ts";
import type { Source } from "./source.ts";

const explanations: Record<string, string> = {
  InvalidSymbol: "expected JSON, where keys and text go in double quotes",
  InvalidNumberFormat: "expected a number such as 4 or 0.5",
  PropertyNameExpected: "expected a key in double quotes",
  ValueExpected: "expected a value",
  ColonExpected: "expected a colon after the key",
  CommaExpected: "expected a comma before this",
  CloseBraceExpected: "a { is never closed",
  CloseBracketExpected: "a [ is never closed",
  EndOfFileExpected: "expected the end of the file. Is there a } too many?",
  UnexpectedEndOfComment: "a /* comment is never closed",
  UnexpectedEndOfString: "this text has no closing quote. Write a line break as \\n",
  InvalidUnicode: "expected four hex digits after \\u. Write a backslash as \\\\",
  InvalidEscapeCharacter: "this text has an unknown escape. Write a backslash as \\\\",
  InvalidCharacter: "this text holds a tab or control character. Write a tab as \\t",
};

/** Parses JSON, and allows comments and trailing commas. */
export function parseJson(source: Source): unknown {
  const builder = new DataBuilder(source);
  const scanner = createScanner(source.text, true);
  for (scanner.scan(); scanner.getTokenOffset() < source.text.length; scanner.scan()) builder.reserve(heapCosts.token);
  const errors: ParseError[] = [];
  let root: Node | undefined;
  try {
    root = parseTree(source.text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  } catch {
    throw builder.refusal(0, `values are nested more than ${maxDepth} deep`);
  }
  // Only the first syntax error is reported, since later errors mostly follow from it.
  const [first] = errors;
  if (first) throw builder.refusal(first.offset, explain(first, source.text));

  function itemOf(node: Node, path: KeyPath): Item {
    const { type, offset, length, children = [] } = node;
    builder.assertShallow(offset, path);
    if (type === "array")
      return { offset, value: builder.list(children.map((child, index) => itemOf(child, [...path, index]))) };
    if (type !== "object") return { offset, value: node.value, written: source.text.slice(offset, offset + length) };
    const fields = children.flatMap(({ children: [key, value] = [] }) =>
      key && value ? { ...itemOf(value, [...path, key.value]), key: key.value, offset: key.offset } : [],
    );
    return { offset, value: builder.mapping(fields, path) };
  }

  const value = root && itemOf(root, []).value;
  builder.throwIfAny();
  return value;
}

function explain({ error, offset }: ParseError, text: string): string {
  const character = text.charAt(offset);
  if (/^-?(NaN|Infinity)/.test(text.slice(offset, offset + 9)))
    return "JSON has no NaN or Infinity. Give a number, or leave the key out";
  if (/[“”‘’]/.test(character)) return 'this is a curly quote. JSON needs the straight one: "';
  if (/[^\S \t\n]/.test(character)) return "this is a non-breaking or other special space. Use a plain one";
  return explanations[printParseErrorCode(error)] ?? "expected JSON";
}
