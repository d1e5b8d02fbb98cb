import { createReadStream, existsSync, statSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import { isPlainObject, listNames, messageOf, type PromptInput, TroupeError } from "@troupe/core";
import { decodeLines, type Line } from "@troupe/troupe/text-files";
import { usageError } from "../exit-code.ts";

export type Format = "lines" | "jsonl";

/** A line of the input that is not blank. */
export type Item = { line: number; id?: string | number } & (
  | { prompt: PromptInput; unusedKeys?: string[]; problem?: undefined }
  | { prompt?: undefined; unusedKeys?: undefined; problem: string }
);

/** Nothing that a person would see, such as the Ctrl-Z that ends a DOS file. */
const blank = /^[\s\p{Cc}\p{Cf}]*$/u;
const codeFence = /^\s*```\w*\s*$/;
const comment = /^\s*(#|\/\/)/;
const hasPromptKey = /^\{.*["'“]prompt["'”]\s*:/is;
const wayOut = "A batch takes one prompt a line, or one JSON object a line";

export const tableName = /\.(csv|tsv|xlsx?|ods)$/i;

export const labelOf = (file: string) => (file === "-" ? "standard input" : file);

/** Reads a file through, so that one which is no batch input is refused before any of it is paid for. Nothing for a pipe. */
export async function countItems(file: string, format: Format | undefined, signal: AbortSignal) {
  if (file === "-") return undefined;
  const stats = existsSync(file) ? statSync(file) : undefined;
  if (!stats || stats.isDirectory())
    throw usageError(`${file} is ${stats ? "a folder" : "not there"}. Name a file of prompts.`);
  if (!stats.isFile()) return undefined;
  let count = 0;
  for await (const _ of readItems(file, format, signal)) count++;
  return count;
}

export async function* readItems(file: string, given: Format | undefined, signal: AbortSignal): AsyncGenerator<Item> {
  const label = labelOf(file);
  if (!given && tableName.test(file))
    throw usageError(`${file} is a table. ${wayOut}. To send each row as it is, header too, give --format lines.`);
  let isJson = given ? given === "jsonl" : /\.(jsonl?|ndjson)$/i.test(file);
  let isFirst = true;
  let hasProblem = false;
  for await (const { number: line, text: whole, problem } of linesOf(file, signal)) {
    hasProblem ||= problem !== undefined;
    if (problem !== undefined) yield { line, problem };
    else if (!blank.test(whole) && !codeFence.test(whole) && !(isJson && comment.test(whole))) {
      const text = whole.trim();
      if (isFirst && given !== "lines" && /^(\{|\[|\[\s*\{.*|\[\s*".*"\s*[,\]]?)$/s.test(text))
        throw usageError(
          `${label}:${line}: this begins one JSON document. ${wayOut}: convert it with ${conversionOf(text)}, or give --format lines.`,
        );
      isFirst = false;
      // From there on, so that a broken line of JSON is reported, and not sent as a prompt.
      isJson ||= !given && hasPromptKey.test(text);
      yield isJson ? parseItem(text, line) : { line, prompt: text };
    }
  }
  // A pipe too: that is what a failed command before it leaves, and it must not empty the output.
  if (isFirst && !hasProblem) throw usageError(`${label} has no prompts. ${wayOut}.`);
}

/** `jq -c .` would leave a list as one line. */
const conversionOf = (start: string) =>
  start.startsWith("[") ? `jq -c '.[] | if type == "string" then {prompt: .} else . end'` : "jq -c .";

async function* linesOf(file: string, signal: AbortSignal): AsyncGenerator<Line> {
  try {
    yield* decodeLines(addAbortSignal(signal, file === "-" ? process.stdin : createReadStream(file)), labelOf(file));
  } catch (thrown) {
    throw TroupeError.from(thrown, "invalid_input", `${labelOf(file)} cannot be read`);
  }
}

function parseItem(text: string, line: number): Item {
  const example = '{"prompt": "…", "id": "…"}';
  let value: unknown;
  try {
    // A comma may trail inside the object or after it, as when the line was cut from a list.
    value = JSON.parse(text.replace(/,$/, "").replace(/, ?\}$/, "}"));
  } catch (thrown) {
    return { line, problem: `this is not JSON (${messageOf(thrown)}). Write one object a line: ${example}` };
  }
  if (!isPlainObject(value)) return { line, problem: `expected an object: ${example}` };

  const { prompt, id: givenId, ...others } = value;
  const id = givenId ?? undefined;
  // JSON.parse would round a long number, and the result would then be filed under another's id.
  const isExact = typeof id === "number" && Math.abs(id) <= Number.MAX_SAFE_INTEGER;
  if (id !== undefined && typeof id !== "string" && !isExact)
    return { line, problem: "an id is text, or a number of up to 15 digits. Put it in quotes." };
  const unusedKeys = Object.keys(others);
  if (prompt === undefined)
    return { line, id, problem: `there is no "prompt". Its keys are: ${listNames(Object.keys(value))}.` };
  if (typeof prompt !== "string" && !Array.isArray(prompt))
    return { line, id, problem: "a prompt is text in quotes, or a list of parts." };
  if (typeof prompt === "string" && blank.test(prompt)) return { line, id, problem: "the prompt is empty." };
  // The ensemble checks the parts.
  return { line, id, prompt, unusedKeys };
}
