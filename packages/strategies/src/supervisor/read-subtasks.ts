import { z } from "zod";

const telling = ["title", "task", "subtask", "prompt", "description", "instruction", "instructions"];
const described = z
  .record(z.string(), z.unknown())
  .refine((item) => telling.some((key) => typeof item[key] === "string"))
  .transform((item) =>
    ["name", ...telling, "details", "context"]
      .map((key) => item[key])
      .filter((part) => typeof part === "string")
      .join(": "),
  );
const list = z.array(z.union([z.string(), described]));
const planSchema = z.union([
  list,
  ...["subtasks", "tasks", "steps", "plan"].map((key) =>
    z.object({ [key]: list }).transform((plan) => plan[key] ?? []),
  ),
]);

const numbered = /^\s*(?:#+ )?(?:\*\*)?(?:\d+[.)]|(?:sub-?task|task) \d+[.:])(?:\*\*)?\s+/i;
const bulleted = /^\s*[-*•+]\s+(?:\[[ x]\]\s+)?/;

/** The subtasks in a coordinator's text: JSON, or else a numbered list, or else a bulleted one. Nothing if it lists none. */
export function readSubtasks(text: string): string[] | undefined {
  const prose = text.replace(/^```[\s\S]*?^```/gm, "");
  const subtasks = fromJson(text) ?? fromList(prose, numbered) ?? fromList(prose, bulleted);
  return subtasks?.map((task) => task.trim()).filter(Boolean);
}

/** A value counts only where it begins a line or follows a colon: in mid-sentence it is part of an answer. */
function fromJson(text: string): string[] | undefined {
  const opening = /(?<=^[ \t]{0,8}|: |```(?:json)? ?)[[{]/gim;
  let plan: string[] | undefined;
  for (let left = 50, match = opening.exec(text); match && left > 0; left--, match = opening.exec(text)) {
    const value = valueAt(text, match.index);
    if (!value) continue;
    opening.lastIndex = value.end;
    const { data } = planSchema.safeParse(value.parsed);
    // `[]` beside other text is more likely an answer's own, or a checkbox.
    if (data && (data.length > 0 || text.replace(/```(?:json)?/gi, "").trim().length === value.end - match.index))
      plan = data;
  }
  return plan;
}

/** The bracketed value that begins at `start`, forgiving trailing commas and line breaks in strings. */
function valueAt(text: string, start: number): { parsed: unknown; end: number } | undefined {
  let json = "";
  let depth = 0;
  let inString = false;
  let isEscaped = false;
  for (let at = start; at < text.length; at++) {
    const char = text.charAt(at);
    const isTrailingComma = !inString && char === "," && /^\s*[\]}]/.test(text.slice(at + 1, at + 40));
    if (!isTrailingComma) json += inString && char < " " ? JSON.stringify(char).slice(1, -1) : char;
    if (char === '"' && !isEscaped) inString = !inString;
    isEscaped = inString && char === "\\" && !isEscaped;
    if (inString) continue;
    if (char === "[" || char === "{") depth++;
    else if ((char === "]" || char === "}") && --depth === 0) {
      try {
        return { parsed: JSON.parse(json), end: at + 1 };
      } catch {
        return undefined;
      }
    }
  }
  return undefined;
}

/** The outermost items, each with the lines that are indented under it, or that follow it if it is a heading. */
function fromList(text: string, marker: RegExp): string[] | undefined {
  const items: string[] = [];
  let indent: number | undefined;
  let within: "item" | "heading" | undefined;
  for (const line of text.split(/\r?\n/).filter((line) => line.trim() !== "")) {
    const [mark] = marker.exec(line) ?? [];
    const depth = line.search(/\S/);
    if (mark && depth <= (indent ?? depth) + 1) {
      indent ??= depth;
      const rest = line.slice(mark.length).trim();
      const opensBold = mark.split("**").length === 2;
      items.push(opensBold ? rest.replace("**", "") : rest);
      within = mark.includes("#") || /^(?:\*\*)?[^*]+\*\*:?$/.test(rest) ? "heading" : "item";
    } else if (within === "heading" || (within && (depth > (indent ?? 0) || /^[-*•+]\s/.test(line))))
      items.push(`${items.pop()}\n${line.trim()}`);
    else within = undefined;
  }
  return items.length > 0 ? items : undefined;
}
