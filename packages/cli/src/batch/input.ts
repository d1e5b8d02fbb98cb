import { createReadStream, existsSync, statSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import { isPlainObject, listNames, messageOf, type PromptInput, TroupeError } from "@troupe/core";
import { decodeLines, type Line } from "@troupe/troupe/text-files";
import { usageError } from "../exit-code.ts";

export type Format = "lines" | "jsonl";

/** A non-blank input line: either its prompt, or the `problem` that kept the line from being parsed. */
export type Item = { line: number; id?: string | number } & (
  | { prompt: PromptInput; unusedKeys?: string[]; problem?: undefined }
  | { prompt?: undefined; unusedKeys?: undefined; problem: string }
);

/** Matches a line with only invisible characters, such as the Ctrl-Z that ends a DOS file. */
const blank = /^[\s\p{Cc}\p{Cf}]*$/u;
const codeFence = /^\s*```\w*\s*$/;
const comment = /^\s*(#|\/\/)/;
const hasPromptKey = /^\{.*["'“]prompt["'”]\s*:/is;
const formatHint = "A batch takes one prompt a line, or one JSON object a line";

export const tableName = /\.(csv|tsv|xlsx?|ods)$/i;

export const labelOf = (file: string) => (file === "-" ? "standard input" : file);

/** Counts a file's items, which also rejects bad input before any model is paid. Returns undefined for a pipe. */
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
    throw usageError(`${file} is a table. ${formatHint}. To send each row as it is, header too, give --format lines.`);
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
          `${label}:${line}: this begins one JSON document. ${formatHint}: convert it with ${conversionOf(text)}, or give --format lines.`,
        );
      isFirst = false;
      // After one JSON line, parse all later lines as JSON, so that a broken one is reported, not sent as a prompt.
      isJson ||= !given && hasPromptKey.test(text);
      yield isJson ? parseItem(text, line) : { line, prompt: text };
    }
  }
  // Reject an empty pipe too: it usually means that the previous command failed, and it must not erase the output.
  if (isFirst && !hasProblem) throw usageError(`${label} has no prompts. ${formatHint}.`);
}

/** The jq command that converts a JSON document to JSON Lines. An array must be split into its elements. */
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
    // Accept a trailing comma inside or after the object, as in a line that was copied out of a JSON array.
    value = JSON.parse(text.replace(/,$/, "").replace(/, ?\}$/, "}"));
  } catch (thrown) {
    return { line, problem: `this is not JSON (${messageOf(thrown)}). Write one object a line: ${example}` };
  }
  if (!isPlainObject(value)) return { line, problem: `expected an object: ${example}` };

  const { prompt, id: givenId, ...others } = value;
  const id = givenId ?? undefined;
  // JSON.parse rounds very large numbers, so the result could be written under another line's id.
  const isExact = typeof id === "number" && Math.abs(id) <= Number.MAX_SAFE_INTEGER;
  if (id !== undefined && typeof id !== "string" && !isExact)
    return { line, problem: "an id is text, or a number of up to 15 digits. Put it in quotes." };
  const unusedKeys = Object.keys(others);
  if (prompt === undefined)
    return { line, id, problem: `there is no "prompt". Its keys are: ${listNames(Object.keys(value))}.` };
  if (typeof prompt !== "string" && !Array.isArray(prompt))
    return { line, id, problem: "a prompt is text in quotes, or a list of parts." };
  if (typeof prompt === "string" && blank.test(prompt)) return { line, id, problem: "the prompt is empty." };
  // A prompt's parts are not validated here, because the ensemble validates them when it is asked.
  return { line, id, prompt, unusedKeys };
}
