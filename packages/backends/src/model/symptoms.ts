import type { Dialect } from "../dialects/dialect.ts";
import type { ModelRequest } from "../dialects/model-request.ts";
import type { Complaint } from "../http/complaint.ts";
import type { Wire } from "../http/wire.ts";
import type { Quirk } from "../providers/presets.ts";
import type { Target } from "./target.ts";

const unwelcome =
  /unsupported|not (\w+ )?(support|allowed|permitted)|unrecognized|unknown|unexpected|unavailable|deprecated|extra.(inputs|forbidden)|may only be/i;

/** Each quirk, the words that betray it, and a key that the rejected body must have had. */
const symptoms: readonly (readonly [Quirk, RegExp, ...string[]])[] = [
  ["maxCompletionTokens", /max_completion_tokens/, "max_tokens"],
  ["noStreamOptions", /stream_options/, "stream_options"],
  ["noChaining", /previous_response_id/, "previous_response_id"],
  ["noEncryptedReasoning", /encrypted.content/i, "include"],
  ["noInstructions", /\binstructions\b/, "instructions"],
  ["noVerbosity", /verbosity/, "verbosity", "text"],
  ["noTemperature", /temperature/, "temperature"],
  [
    "noReasoningEffort",
    /(parameter|argument)\W+(supplied\W+)?reasoning.?effort|reasoning_effort\W+is not supported/i,
    "reasoning",
    "reasoning_effort",
  ],
  ["noStrictTools", /\bstrict\b/, "tools"],
  [
    "noSchemaFormat",
    /response_format|json_schema|output.format|output_config\b(?!.effort)|structured output/i,
    "response_format",
    "text",
    "output_config",
  ],
];

const schemaAtFault = /invalid.(json.)?schema|format\.schema|schema is too complex|compiled grammar/i;

/** What to do without when the server takes schemas, but not one of these. That says nothing of the next request's. */
export function wayAroundSchema({ status, clues }: Complaint, { tools, format }: ModelRequest): Quirk | undefined {
  if ((status !== 400 && status !== 422) || !schemaAtFault.test(clues)) return undefined;
  if (format && !/for function|function_parameters/.test(clues)) return "noSchemaFormat";
  return tools.some(({ strict }) => strict) ? "noStrictTools" : undefined;
}

/** The quirk that would explain why the server rejected `body`. */
export function quirkBehind(
  { status, clues }: Complaint,
  target: Target,
  dialect: Dialect,
  body: Wire,
): Quirk | undefined {
  const { api = "auto" } = target.options;
  if (status === undefined || ![400, 404, 422].includes(status)) return undefined;
  if (dialect.name === "chat" && /v1\/responses|responses (api|endpoint)/i.test(clues)) {
    return api === "auto" ? "responsesOnly" : undefined;
  }
  if (status === 404) {
    return target.endpoint.guessedVersion && !/model|response.*not.found/i.test(clues) ? "noVersionPath" : undefined;
  }
  if (!unwelcome.test(clues) || schemaAtFault.test(clues)) return undefined;
  return symptoms.find(([, words, ...keys]) => words.test(clues) && keys.some((key) => body[key] !== undefined))?.[0];
}

const chainLost = /previous.response|response.*not.found|no tool (output|call) found|container.*expired/i;

/** A stored response is a cache. When the server no longer honours it, the transcript alone will do. */
export function lostChain({ status = 400, clues }: Complaint, { previous }: ModelRequest): boolean {
  return !!previous && (status === 404 || (status === 400 && chainLost.test(clues)));
}
