import { isPlainObject } from "@troupe/core";
import { z } from "zod";
import { type BracketedValue, bracketedValuesIn } from "./bracketed-values.ts";

const textKeys = ["title", "task", "subtask", "step", "action", "prompt", "description", "instruction", "instructions"];
const described = z
  .record(z.string(), z.unknown())
  .refine((item) => textKeys.some((key) => typeof item[key] === "string"))
  .transform((item) =>
    ["name", ...textKeys, "details", "context"]
      .map((key) => item[key])
      .filter((part) => typeof part === "string")
      .join(": "),
  );
const list = z.array(z.union([z.string(), described]));

/** A word that names a plan or a part of one. */
const planWord =
  "(?:sub[-_ ]?)?task|step|plan|to[-_]?do|action|job|assignment|work[-_ ]?item|sub[-_ ]?(?:question|quer|problem|goal)";
const planKey = new RegExp(planWord, "i");

const itemLabel = "(?:(?:sub[- ]?)?task|step|worker|schritt|étape|paso|passo|шаг) #?\\d+";
const numbered = new RegExp(
  `^\\s*(?:#+ )?(?:\\*\\*)?(?:(?:\\d+[.)]|\\(\\d+\\))(?:\\*\\*)?\\s+|${itemLabel}(?:\\*\\*)?(?: ?[.:：)]| [-–—]|\\s*$)(?:\\*\\*)?\\s*)`,
  "i",
);
const bulleted = /^\s*[-*•+]\s+(?:\[[ x]\]\s+)?/;
const itemInLine = new RegExp(`(?<=[.;,]) (?=${itemLabel}:)`, "gi");
const element = /<(subtask|task|step)(?: [^<>]{0,100})?>([^<]*)<\/\1>/gi;
const fences = /^```[\s\S]*?^```/gm;

/** Reads subtasks from JSON, or else from a numbered list, a bulleted list or XML. Undefined if the text has none. */
export function readSubtasks(text: string): string[] | undefined {
  const prose = text.replace(fences, "").replace(itemInLine, "\n");
  const subtasks = fromJson(text) ?? fromList(prose, numbered) ?? fromList(prose, bulleted) ?? fromXml(prose);
  return subtasks?.map((task) => task.trim()).filter(Boolean);
}

/** The beginning of a list of strings or of objects, which may be cut off or badly quoted. */
const listOpening = `\\[\\s{0,40}(?:["'“‘]\\p{L}|\\{)`;
const brokenPlans = [
  new RegExp(`^[ \\t]{0,8}${listOpening}`, "mu"),
  new RegExp(`\\b(?:${planWord})[^\\n[]{0,40}(?:${listOpening}|\\[\\p{L}[^\\n\\]]{0,200},)`, "iu"),
  new RegExp(`^[ \\t]{0,8}\\{\\s{0,40}["']?(?:${planWord})`, "imu"),
];

/** Whether a text that `readSubtasks` cannot read looks like a malformed plan, and so must not become the answer. */
export function resemblesPlan(text: string): boolean {
  const fenced = /^```\w*\n([\s\S]*)\n```$/.exec(text.trim())?.[1];
  if (fenced !== undefined && /^\s*(?:1[.)]|-|step 1\b|\w*(?:task|step|plan)s?:)\s?/i.test(fenced)) return true;
  const values = bracketedValuesIn(text);
  if (values.some((value) => isMostOf(text, value) && holdsSentences(value.parsed))) return true;
  // A code fence in a longer answer is taken for an example. Fences are searched only if there is little other text.
  const prose = text.replace(fences, "");
  return brokenPlans.some((pattern) => pattern.test(prose.length < 100 ? text : prose));
}

const isMostOf = (text: string, { start, end }: BracketedValue) => text.length - (end - start) < 200;

/** Whether `value` holds a list of phrases or of objects. A list of single words is taken for data, not for a plan. */
function holdsSentences(value: unknown, depth = 0): boolean {
  if (Array.isArray(value)) return value.some((item) => typeof item === "object" || /\S \S/.test(String(item)));
  return isPlainObject(value) && depth < 3 && Object.values(value).some((inner) => holdsSentences(inner, depth + 1));
}

function fromJson(text: string): string[] | undefined {
  const isWhole = ({ start, end }: BracketedValue) => text.replace(/```(?:json)?/gi, "").trim().length === end - start;
  return bracketedValuesIn(text)
    .map((value) => {
      const plan = planIn(value.parsed, isMostOf(text, value));
      // An empty list is a plan only if it is the whole text. Elsewhere `[]` is more likely code or a checkbox.
      return plan && (plan.length > 0 || isWhole(value)) ? plan : undefined;
    })
    .findLast(Boolean);
}

/** The subtasks in a list, alone or under a key that names a plan. With `anyKey`, an object's only key also counts. */
function planIn(value: unknown, anyKey: boolean, depth = 0): string[] | undefined {
  if (!isPlainObject(value)) return list.safeParse(value).data;
  if (depth > 2) return undefined;
  const entries = Object.entries(value);
  const isNumbered = entries.length > 1 && entries.every(([key]) => /^(?:(?:sub_?)?task|step)[_ ]?\d+$/i.test(key));
  if (isNumbered) return list.safeParse(Object.values(value)).data;
  const isOnly = anyKey && entries.length === 1 && holdsSentences(value);
  const plans = entries.flatMap(([key, inner]) => {
    const plan = isOnly || planKey.test(key) ? planIn(inner, anyKey, depth + 1) : undefined;
    return plan ? [{ key, plan }] : [];
  });
  // A key named `subtasks` or `tasks` wins over other keys, such as `reasoning_steps`.
  return (plans.find(({ key }) => /^(?:sub_?)?tasks$/i.test(key)) ?? plans.at(-1))?.plan;
}

function fromXml(text: string): string[] | undefined {
  const tasks = [...text.matchAll(element)].map(([, , task = ""]) => task);
  return tasks.length > 0 ? tasks : undefined;
}

/** The top-level items of a list. An item includes the lines indented under it, or all following lines if a heading. */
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
      within = rest === "" || /^\s*#/.test(mark) || /^(?:\*\*)?[^*]+\*\*:?$/.test(rest) ? "heading" : "item";
    } else if (within === "heading" || (within && (depth > (indent ?? 0) || /^[-*•+]\s/.test(line))))
      items.push(`${items.pop()}\n${line.trim()}`);
    else within = undefined;
  }
  return items.length > 0 ? items : undefined;
}
