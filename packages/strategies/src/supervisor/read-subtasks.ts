import { z } from "zod";

const titled = z
  .record(z.string(), z.unknown())
  .transform((item) =>
    ["title", "task", "subtask", "prompt", "description"].flatMap((key) =>
      typeof item[key] === "string" ? [item[key]] : [],
    ),
  )
  .pipe(z.array(z.string()).min(1))
  .transform((parts) => parts.join(": "));
const list = z.array(z.union([z.string(), titled]));
const planSchema = z.union([
  list,
  z.object({ subtasks: list }).transform(({ subtasks }) => subtasks),
  z.object({ tasks: list }).transform(({ tasks }) => tasks),
]);

/** The subtasks in a coordinator's text: JSON, or else a numbered list, or else a bulleted one. */
export function readSubtasks(text: string): string[] {
  const prose = text.replace(/^```[\s\S]*?^```/gm, "");
  const subtasks =
    fromJson(text) ??
    fromList(prose, /^(\s*)(?:#+ |\*\*)?\d+[.)](?:\*\*)?\s+/) ??
    fromList(prose, /^(\s*)[-*•+]\s+(?:\[[ x]\]\s+)?/);
  return (subtasks ?? []).map((task) => task.trim()).filter(Boolean);
}

function fromJson(text: string): string[] | undefined {
  const fenced = [...text.matchAll(/```(?:json)?\s*\n([\s\S]*?)```/gi)].map(([, body = ""]) => body);
  const object = text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1);
  // An array counts only where it begins a line or follows a colon: in mid-sentence it is part of an answer.
  const array = text.slice(text.search(/(?<=^ {0,8}|: )\[/m), text.lastIndexOf("]") + 1);
  for (const candidate of [...fenced.reverse(), object, array]) {
    try {
      return planSchema.parse(JSON.parse(candidate));
    } catch {
      // Not a plan; the next candidate may be.
    }
  }
  return undefined;
}

/** The outermost items, each with the lines that are indented under it. */
function fromList(text: string, marker: RegExp): string[] | undefined {
  const items: string[] = [];
  let indent: number | undefined;
  let inItem = false;
  for (const line of text.split(/\r?\n/).filter((line) => line.trim() !== "")) {
    const match = marker.exec(line);
    const depth = line.search(/\S/);
    if (match && depth <= (indent ?? depth) + 1) {
      indent ??= depth;
      items.push(line.slice(match[0].length));
      inItem = true;
    } else if (inItem && (depth > (indent ?? 0) || /^[-*•+]\s/.test(line)))
      items.push(`${items.pop()}\n${line.trim()}`);
    else inItem = false;
  }
  return items.length > 0 ? items : undefined;
}
