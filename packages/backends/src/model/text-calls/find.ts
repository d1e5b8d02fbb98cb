import { createHash } from "node:crypto";
import { parseJson } from "../../http/wire.ts";
import type { Toolbox } from "../../tools/toolbox.ts";
import type { Call } from "../transcript.ts";
import { marker, namedOpening } from "./formats.ts";
import { parseCalls, type WrittenCall } from "./parse.ts";

export interface TextCalls {
  /** The first offered tool that the text calls. */
  tool: string;
  /** Whether the calls stand in a model's own call syntax, and not as bare JSON. */
  isMarked: boolean;
  /** The calls to run. Absent if there is any doubt about what the model meant. */
  calls?: Call[];
}

/** Call syntax at the start of a line or of a sentence. */
const markedStart = new RegExp(`(?<=^ {0,3}|[.!。] ?)(?:${marker}|${namedOpening})`, "m");
/** Where a call may begin after the model has said that it will act: call syntax anywhere, or JSON that opens a line. */
const announcedStart = new RegExp(`${marker}|${namedOpening}|^\\{`, "m");
/** A code block whose language says that it is a call. */
const callFence = /^```tool_(?:calls?|code|use)\n(.*)\n```$/s;
const wrappedList = /^\{\s*"tool_calls"\s*:\s*(\[.*\])\s*\}$/s;
const showsExample = /\b(?:example|instance|e\.g|like|such as|format|syntax|would|could|write|looks?\b(?! up| it))/i;
const presents = /\b(?:show|explain|illustrate|demonstrate|give you|JSON)\b/i;
const announcesAction = /\b(?:let me|let's|I['’]ll|I will|I['’]m going to|I am going to|I need to)\b/i;

/**
 * Finds calls of offered tools that a model wrote as text. `calls` is set only if the text holds nothing else. The
 * calls' ids are derived from `seed`, so that a replayed turn gets the same ids.
 */
export function findTextCalls(written: string, tools: Toolbox["specs"], seed: string): TextCalls | undefined {
  if (tools.length === 0) return undefined;
  const trimmed = written.trim();
  const text = (wrappedList.exec(trimmed) ?? callFence.exec(trimmed))?.[1] ?? trimmed;
  const markedAt = text.search(markedStart);
  const isMarked = markedAt === 0 || (markedAt > 0 && !/^[{[]/.test(text));
  const from = isMarked ? markedAt : announcedCallAt(text);
  const { calls, end } = parseCalls(text, from, tools);
  const isOffered = ({ name }: WrittenCall) => tools.some((tool) => tool.name === name);
  const tool = calls.find(isOffered)?.name;
  if (!tool) return undefined;
  const [before, after] = [text.slice(0, from), text.slice(end)];
  if (before || after) return isExample(before, after) ? undefined : { tool, isMarked };
  const usable = calls.flatMap(({ name, arguments: json }, position) => {
    const id = createHash("sha256").update(`${seed} ${position}`).digest("hex").slice(0, 9);
    return json !== undefined && parseJson(json) !== undefined && isOffered({ name })
      ? [{ id, name, arguments: json }]
      : [];
  });
  return { tool, isMarked, calls: usable.length === calls.length ? usable : undefined };
}

function announcedCallAt(text: string): number {
  const at = text.search(announcedStart);
  return at > 0 && announcesAction.test(text.slice(0, at)) && !presents.test(text.slice(0, at)) ? at : 0;
}

/** Whether the prose around a call shows that the call is an example for the reader. */
function isExample(before: string, after: string): boolean {
  const isFenced = (before.match(/^[ \t]*(?:```|~~~)/gm)?.length ?? 0) % 2 === 1;
  const isInSentence = /^[ \t]*[^\s{<]/.test(after);
  const isIntroduced = before.trimEnd().endsWith(":") && !announcesAction.test(before);
  const isExplained = before !== "" && after !== "" && !announcesAction.test(before);
  return isFenced || isInSentence || isIntroduced || isExplained || showsExample.test(`${before} ${after}`);
}
