import { isWire, parseJson, textIn, type Wire } from "./wire.ts";

/**
 * Why a provider declined a request under its policy.
 * `safety`: it has stopped the conversation or the account for review. `filter`: a content filter blocked one text.
 */
export type PolicyStop = "safety" | "filter";

/** The error codes, in lower case and without separators, since gateways spell them in several ways. */
const stopsByCode = new Map<string, PolicyStop>([
  ["misalignmentpolicyviolation", "safety"], // OpenAI
  ["cyberpolicy", "safety"],
  ["biopolicy", "safety"],
  ["contentpolicyviolation", "filter"],
  ["moderationblocked", "filter"],
  ["contentfilter", "filter"], // Azure
  ["responsibleaipolicyviolation", "filter"],
  ["prohibitedcontent", "filter"], // Gemini
  ["datainspectionfailed", "filter"], // DashScope
]);

/** The providers' own sentences. Some stops have no code, and the CLIs and some gateways pass on only the message. */
const stopsByWording: readonly (readonly [PolicyStop, RegExp])[] = [
  ["safety", /blocked by our safety systems|due to a misalignment policy violation/i], // OpenAI, codex
  ["safety", /flagged for (possible|potentially high-risk) (cyber|bio)/i],
  ["filter", /violat(e|es|ing) our usage polic|(result of|rejected by) (our|the) safety system/i], // OpenAI, claude
  ["filter", /blocked by content filtering policy/i], // Anthropic
  ["filter", /content management policy/i], // Azure
  ["filter", /content violates usage guidelines/i], // xAI
  ["filter", /requires moderation/i], // OpenRouter
  ["filter", /content exists risk/i], // DeepSeek
  ["filter", /data may contain inappropriate content/i], // DashScope
  ["filter", /ContentPolicyViolationError/], // LiteLLM
];

const codeFields = ["code", "type", "error_code", "error_type", "provider_code", "reason", "codex_error_info"];
/** The fields that can hold a nested error. Other fields, such as an echo of the request, are not searched. */
const innerFields = [
  "error",
  "errors",
  "innererror",
  "inner_error",
  "detail",
  "details",
  "metadata",
  "raw",
  "response",
];
const deepestNesting = 12;

/** Whether an error, as JSON or as text, is a policy stop. Its status plays no part, and a code outranks the message. */
export function policyStopIn(error: unknown): PolicyStop | undefined {
  const stops = stopsIn(error, 0);
  return stops.includes("safety") ? "safety" : stops.find(Boolean);
}

/** Picks which of a stream's errors to report: the first, unless a later error is a graver policy stop. */
export function errorToReport(first: unknown, later: unknown): unknown {
  const gravity = (error: unknown) => [undefined, "filter", "safety"].indexOf(policyStopIn(error));
  return first === undefined || gravity(later) > gravity(first) ? later : first;
}

export const policyAdvice: Readonly<Record<PolicyStop, string>> = {
  safety:
    "The provider's safety system stopped this work. Do not send it again or to another model: have a person review the conversation and what its tools did.",
  filter: "The provider's content policy does not allow this. Review the prompt and the conversation.",
};

type Found = (PolicyStop | undefined)[];

const stopWithCode = (code: unknown) => stopsByCode.get(textIn(code).toLowerCase().replace(/[_-]/g, ""));

function stopsIn(value: unknown, depth: number): Found {
  if (!value || depth > deepestNesting) return [];
  if (typeof value === "string") return [...stopsByText(value), ...stopsRetoldIn(value, depth)];
  if (Array.isArray(value)) return value.flatMap((element) => stopsIn(element, depth + 1));
  if (!isWire(value)) return [];
  const message = textIn(value.message);
  return [
    ...codeFields.map((field) => stopWithCode(value[field])),
    ...innerFields.flatMap((field) => stopsIn(value[field], depth + 1)),
    ...stopsByText(message),
    ...(hasOwnCause(value) ? [] : stopsRetoldIn(message, depth)),
    value.code === "invalid_prompt" && /policy|flagged|safety/i.test(message) ? "filter" : undefined,
  ];
}

/** Whether the error has a specific code or parameter. If so, policy codes in its message are only quoted text. */
function hasOwnCause({ code, param }: Wire): boolean {
  const general = /^(\d*|none|null|unknown.*|.*error|bad_(request|gateway)|forbidden)$/i;
  return !general.test(textIn(code)) || !general.test(textIn(param));
}

function stopsByText(text: string): Found {
  // JSON is read field by field, so that an echo of the request in it does not count.
  if (parseJson(text) !== undefined) return [];
  return stopsByWording.map(([stop, wording]) => (wording.test(text) ? stop : undefined));
}

/** Gateways and CLIs put the provider's error into their own message: as JSON, as Python prints it, or as `code: …`. */
function stopsRetoldIn(text: string, depth: number): Found {
  const json = parseJson(text) ?? parseJson(text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1));
  if (json !== undefined) return stopsIn(json, depth + 1);
  const fields = text.matchAll(/\b(?:code|type)["']?\s?[:=]\s?["']?([\w-]{1,40})/g);
  const leading = /^\s*([\w-]{1,40})(?::|\s*$)/.exec(text)?.[1];
  return [
    ...[leading, ...Array.from(fields, ([, code]) => code)].map(stopWithCode),
    /(?<![\w'"`.])content_(filter|policy_violation)(?![\w'"`])/i.test(text) ? "filter" : undefined,
  ];
}
