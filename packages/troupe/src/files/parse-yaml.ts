import { isPlainObject } from "@troupe/core";
import {
  type ErrorCode,
  isAlias,
  isScalar,
  isSeq,
  Lexer,
  type ParsedNode,
  parseDocument,
  type YAMLError,
  type YAMLMap,
} from "yaml";
import type { KeyPath } from "../problems.ts";
import { variablePattern } from "../reading/variables.ts";
import { DataBuilder, type Field, type Item, maxDepth } from "./data-builder.ts";
import { costOfPieces, heapCosts } from "./heap-allowance.ts";
import { originOf, type Source } from "./source.ts";

const maxValues = 1_000_000;

/** Matches a special space beside a key, as in text copied from a web page. YAML would read it as part of the key. */
const oddSpace =
  /^ *(?:- )?(?:[\u00A0\u2000-\u200B\u202F\u3000][^\S\n]*[\w-]+:|[\w-]+:[\u00A0\u2000-\u200B\u202F\u3000])/m;

const explanations: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "this line is indented with a tab, which YAML forbids. Use spaces",
  MULTIPLE_DOCS: "a second YAML document begins here. A config is one document: remove the ---",
  BLOCK_AS_IMPLICIT_KEY: 'the next line is indented too far, or this one has text with ": " that must be in quotes',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon',
  BAD_DQ_ESCAPE: "this text has an unknown escape. Put text with backslashes in single quotes",
  TAG_RESOLVE_FAILED: "a config has no YAML tags. Put text that begins with ! in quotes",
  RESOURCE_EXHAUSTION: `values are nested more than ${maxDepth} deep`,
};

// Inside `{ … }` YAML would parse the braces of `${VAR}`, so they are swapped for noncharacters during parsing.
const hideBraces = (text: string) =>
  text.replace(variablePattern, (variable) => variable.replace("{", "\uFDD0").replace("}", "\uFDD1"));
const restoreBraces = (text: string) => text.replaceAll("\uFDD0", "{").replaceAll("\uFDD1", "}");

export function parseYaml(source: Source): unknown {
  const builder = new DataBuilder(source);
  builder.reserve(costOfPieces(source.text));
  const text = hideBraces(source.text);
  for (const token of new Lexer().lex(text)) builder.reserve(costOfToken(token));
  const { contents, errors, warnings } = parseWithoutStacks(text);
  const faults = [...errors, ...warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")];
  // Only one syntax error is reported, as the rest mostly follow from it. A tab wins: it can cause an error above it.
  const first = faults.find(({ code }) => code === "TAB_AS_INDENT") ?? faults[0];
  const odd = oddSpace.exec(source.text);
  if (odd && !isInsideText(contents, odd.index + odd[0].length))
    throw builder.refusal(odd.index, "this line has a non-breaking space beside its key. Use plain spaces");
  if (first) throw builder.refusal(first.pos[0], explain(first));

  const { value } = new YamlData(builder).itemOf(contents, []);
  builder.throwIfAny();
  return value;
}

function costOfToken(token: string): number {
  if (token.startsWith('"')) return heapCosts.token + token.length * heapCosts.quotedCharacter;
  // An opening bracket also makes a list for its items, and one for the tokens that end it.
  return token === "[" || token === "{" ? heapCosts.token * 3 : heapCosts.token;
}

/** The parser goes on after an error, and a stack trace for each of a million errors would fill the heap. */
function parseWithoutStacks(text: string) {
  const { stackTraceLimit } = Error;
  // Unlike an assignment, this does not throw if Node has frozen its built-in objects.
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return parseDocument(text, { schema: "core", uniqueKeys: false, prettyErrors: false, resolveKnownTags: false });
  } finally {
    Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
  }
}

function isInsideText(node: ParsedNode | null, offset: number): boolean {
  if (!node || isAlias(node)) return false;
  if (isScalar(node)) return node.type !== "PLAIN" && node.range[0] < offset && offset <= node.range[1];
  return node.items.some((item) => isInsideText("key" in item ? item.value : item, offset));
}

function explain({ code, message }: YAMLError): string {
  // The parser's messages may end with a piece of the file, which may be a secret.
  return explanations[code] ?? `invalid YAML: ${message.replace(/: .*$/s, "")}`;
}

/** Turns nodes into data, following anchors and merge keys. */
class YamlData {
  readonly #builder: DataBuilder;
  readonly #anchors = new Map<string, { item: Item; size: number }>();
  /** The number of values so far, with aliases expanded, since a few lines of aliases can expand to billions. */
  #size = 0;

  constructor(builder: DataBuilder) {
    this.#builder = builder;
  }

  itemOf(node: ParsedNode | null, path: KeyPath): Item {
    if (!node) return { offset: 0, value: null };
    const [offset] = node.range;
    this.#builder.assertShallow(offset, path);
    if (isAlias(node)) return this.#follow(node.source, offset, path);
    const before = this.#size++;
    const item: Item = { offset, value: null };
    if (isScalar(node)) {
      item.value = typeof node.value === "string" ? restoreBraces(node.value) : node.value;
      item.written = restoreBraces(node.source);
    } else if (isSeq(node)) {
      item.value = this.#builder.list(node.items.map((child, index) => this.itemOf(child, [...path, index])));
    } else item.value = this.#mapping(node, path);
    if (node.anchor) this.#anchors.set(node.anchor, { item, size: this.#size - before });
    return item;
  }

  #follow(name: string, offset: number, path: KeyPath): Item {
    const anchor = this.#anchors.get(name);
    if (!anchor)
      this.#builder.report(offset, `no anchor &${name} ends above this. Put text that begins with * in quotes`, path);
    this.#size += anchor?.size ?? 0;
    if (this.#size > maxValues) throw this.#builder.refusal(offset, "the aliases expand to more than a million values");
    return { value: null, ...anchor?.item, offset };
  }

  #mapping(node: YAMLMap.Parsed, path: KeyPath): Record<string, unknown> {
    const own: Field[] = [];
    const inherited: Field[][] = [];
    for (const pair of node.items) {
      const { written: key, offset } = this.itemOf(pair.key, path);
      if (key === undefined) {
        this.#builder.report(offset, "expected text as a key. Put a value that begins with {{ in quotes", path);
        continue;
      }
      const item = this.itemOf(pair.value, [...path, key]);
      if (key !== "<<") own.push({ ...item, key, offset });
      else inherited.push(...[item.value].flat().map((base) => this.#fieldsOf(base, offset, path)));
    }
    return this.#builder.mapping(own, path, inherited.flat());
  }

  #fieldsOf(base: unknown, offset: number, path: KeyPath): Field[] {
    if (isPlainObject(base)) {
      const entries = Object.entries(base);
      this.#builder.reserve(entries.length * heapCosts.value);
      return entries.map(([key, value]) => ({ offset, ...originOf(base)?.locationOf(key), key, value }));
    }
    if (base !== null) this.#builder.report(offset, "expected a mapping, or an alias of one, after <<", path);
    return [];
  }
}
