import { isPlainObject } from "@troupe/core";
import { z } from "zod";
import { type BracketedValue, bracketedValuesIn } from "./bracketed-values.ts";

const telling = ["title", "task", "subtask", "step", "action", "prompt", "description", "instruction", "instructions"];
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

/** The subtasks in a coordinator's text: JSON, or else a numbered list, a bulleted one or XML. Nothing if it lists none. */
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

/** Whether a text in which `readSubtasks` finds nothing may be a plan all the same, and so must not pass as the answer. */
export function resemblesPlan(text: string): boolean {
  const fenced = /^```\w*\n([\s\S]*)\n```$/.exec(text.trim())?.[1];
  if (fenced !== undefined && /^\s*(?:1[.)]|-|step 1\b|\w*(?:task|step|plan)s?:)\s?/i.test(fenced)) return true;
  const values = bracketedValuesIn(text);
  if (values.some((value) => isMostOf(text, value) && holdsSentences(value.parsed))) return true;
  // Code in a longer answer is an example, unless there is little else.
  const prose = text.replace(fences, "");
  return brokenPlans.some((pattern) => pattern.test(prose.length < 100 ? text : prose));
}

const isMostOf = (text: string, { start, end }: BracketedValue) => text.length - (end - start) < 200;

/** Whether there is a list of several words each, or of objects, in `value`. A list of single words is data. */
function holdsSentences(value: unknown, depth = 0): boolean {
  if (Array.isArray(value)) return value.some((item) => typeof item === "object" || /\S \S/.test(String(item)));
  return isPlainObject(value) && depth < 3 && Object.values(value).some((inner) => holdsSentences(inner, depth + 1));
}

function fromJson(text: string): string[] | undefined {
  const isWhole = ({ start, end }: BracketedValue) => text.replace(/```(?:json)?/gi, "").trim().length === end - start;
  return bracketedValuesIn(text)
    .map((value) => {
      const plan = planIn(value.parsed, isMostOf(text, value));
      // `[]` beside other text is more likely an answer's own, or a checkbox.
      return plan && (plan.length > 0 || isWhole(value)) ? plan : undefined;
    })
    .findLast(Boolean);
}

/** A list, by itself or under a key that names a plan. With `anyKey`, an object's only key may have any name. */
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
  // The key that the coordinator was taught wins over others, such as `reasoning_steps`.
  return (plans.find(({ key }) => /^(?:sub_?)?tasks$/i.test(key)) ?? plans.at(-1))?.plan;
}

function fromXml(text: string): string[] | undefined {
  const tasks = [...text.matchAll(element)].map(([, , task = ""]) => task);
  return tasks.length > 0 ? tasks : undefined;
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
      within = rest === "" || /^\s*#/.test(mark) || /^(?:\*\*)?[^*]+\*\*:?$/.test(rest) ? "heading" : "item";
    } else if (within === "heading" || (within && (depth > (indent ?? 0) || /^[-*•+]\s/.test(line))))
      items.push(`${items.pop()}\n${line.trim()}`);
    else within = undefined;
  }
  return items.length > 0 ? items : undefined;
}
