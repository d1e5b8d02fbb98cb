import { isWire, objectIn, parseJson, textIn } from "../../http/wire.ts";
import { endOfValue } from "../../output/find-json.ts";
import type { Toolbox } from "../../tools/toolbox.ts";
import { argumentKeys, argumentTags, marker, namedOpening } from "./formats.ts";

export interface WrittenCall {
  name: string;
  /** The arguments as JSON text. Absent if they cannot be read. */
  arguments?: string;
}

/** A call, and where the text after it begins. */
type Parsed = WrittenCall & { end: number };

const beforeCall = new RegExp(`(?:${marker}|[\\s,;[])*`, "y");
const afterCall = new RegExp(`(?:\\s*(?:${marker}|\\]))*`, "y");
const afterName = new RegExp(`(?:\\s*(?:${marker}))?\\s*`, "y");
const hasMarker = new RegExp(marker);
const namedTag = new RegExp(namedOpening, "y");
const bareName = /(?:function<｜tool▁sep｜>|functions\.)?([\w-]+)(?::\d+)?/y;
const argumentsKey = new RegExp(`"(?:${argumentKeys.join("|")})"\\s*:\\s*`);
const brokenJsonCall = /^\{\s*["']name["']\s*:\s*["']([\w-]+)["']\s*,\s*["'](?:arguments|parameters)["']/;

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

const skip = (pattern: RegExp, text: string, at: number) => at + (matchAt(pattern, text, at)?.[0].length ?? 0);

/** Reads the calls that follow one another from `from` on. A call with no end takes the rest of the text. */
export function parseCalls(text: string, from: number, tools: Toolbox["specs"]): { calls: WrittenCall[]; end: number } {
  const calls: WrittenCall[] = [];
  let end = from;
  for (;;) {
    const at = skip(beforeCall, text, end);
    const isMarked = hasMarker.test(text.slice(end, at));
    const call = text[at] === "{" ? jsonCall(text, at, isMarked) : namedCall(text, at, isMarked, tools);
    if (!call) return { calls, end: skip(afterCall, text, end) };
    calls.push({ name: call.name, arguments: call.arguments });
    end = call.end;
  }
}

/** Reads `{"name": …, "arguments": …}`, also inside `{"function": …}`. An object with other keys is ordinary data. */
function jsonCall(text: string, at: number, isMarked: boolean): Parsed | undefined {
  const end = endOfValue(text, at);
  const json = text.slice(at, end);
  const value = parseJson(json);
  if (!isWire(value)) {
    const name = brokenJsonCall.exec(json)?.[1];
    return name ? { name, end } : undefined;
  }
  const { type: _type, id: _id, function: inner, ...outer } = value;
  const { name, ...rest } = isWire(inner) ? { ...outer, ...inner } : { name: inner, ...outer };
  if (!textIn(name)) return undefined;
  const [key, ...others] = Object.keys(rest);
  const call = { name: textIn(name), end };
  if (key === undefined) return isMarked ? { ...call, arguments: "{}" } : undefined;
  const given = objectIn(rest)[key];
  const isDefinition = key === "parameters" && objectIn(given).type === "object" && isWire(objectIn(given).properties);
  if (others.length > 0 || !argumentKeys.includes(key) || isDefinition) return isMarked ? call : undefined;
  if (typeof given === "string" && isWire(parseJson(given))) return { ...call, arguments: given };
  const found = argumentsKey.exec(json);
  if (!isWire(given) || !found) return isMarked ? call : undefined;
  // The arguments are taken as written, because parsing rounds long numbers.
  const start = found.index + found[0].length;
  return { ...call, arguments: json.slice(start, endOfValue(json, start)) };
}

/** Reads a tool's name in a tag or after a marker, then its arguments as a JSON object or as one tag each. */
function namedCall(text: string, at: number, isMarked: boolean, tools: Toolbox["specs"]): Parsed | undefined {
  const opening = matchAt(namedTag, text, at) ?? (isMarked ? matchAt(bareName, text, at) : null);
  const name = opening?.slice(1).find(Boolean);
  if (!opening || !name) return undefined;
  const nameEnd = at + opening[0].length;
  const start = skip(afterName, text, nameEnd);
  if (text[start] === "{" && !matchAt(/\s*<\//y, text, nameEnd)) {
    const end = endOfValue(text, start);
    const json = text.slice(start, end);
    return isWire(parseJson(json)) ? { name, arguments: json, end } : { name, end };
  }
  const tool = tools.find((spec) => spec.name === name);
  const { json, end } = taggedArguments(text, nameEnd, objectIn(tool?.plainParameters.properties));
  if (matchAt(/\s*<\//y, text, end)) return { name, arguments: json, end };
  // A word after the closing tag of the call before is prose, unless it names a tool.
  return tool || opening[0].startsWith("<") ? { name, end: text.length } : undefined;
}

/** Reads arguments given as tags. A value is taken as JSON if it parses and the tool's schema does not want a string. */
function taggedArguments(text: string, from: number, schemas: Readonly<Record<string, unknown>>) {
  const fields: string[] = [];
  for (let end = from; ; ) {
    const tag = argumentTags.find(({ open }) => matchAt(open, text, end));
    const opening = tag && matchAt(tag.open, text, end);
    const closeAt = tag && opening ? text.indexOf(tag.close, end) : -1;
    if (!tag || !opening || closeAt < 0) return { json: `{${fields.join(",")}}`, end };
    const [{ length }, key = ""] = opening;
    const value = text.slice(end + length, closeAt).replace(/^\n|\n$/g, "");
    const isString = [objectIn(schemas[key]).type].flat().includes("string") || parseJson(value) === undefined;
    fields.push(`${JSON.stringify(key)}:${isString ? JSON.stringify(value) : value}`);
    end = closeAt + tag.close.length;
  }
}
