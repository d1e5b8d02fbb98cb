import type { Dialect, ModelRequest } from "../dialects/dialect.ts";
import type { Complaint } from "../http/complaint.ts";
import type { Wire } from "../http/wire.ts";
import type { Quirk } from "../providers/presets.ts";
import type { Target } from "./target.ts";

/** Callers can name any number of models, so what is remembered of them has a limit. */
const mostRemembered = 1000;

/** What one troupe has found out about its servers, and what it has said about that. */
export class Lessons {
  readonly #learned = new Map<string, ReadonlySet<Quirk>>();
  readonly #warned = new Set<string>();

  quirksOf(target: Target): Set<Quirk> {
    const { endpoint, options } = target;
    const quirks = new Set(this.#learned.get(keyOf(target)) ?? endpoint.preset?.quirks);
    if (endpoint.isOpenAI || /^(gpt-[5-9]|o\d)/.test(options.model)) quirks.add("maxCompletionTokens");
    if (target.backend === "anthropic") quirks.add("noVerbosity").add("noStrictTools");
    return quirks;
  }

  learn(target: Target, quirks: Iterable<Quirk>): void {
    if (this.#learned.size >= mostRemembered) this.#learned.clear();
    this.#learned.set(keyOf(target), new Set([...this.quirksOf(target), ...quirks]));
  }

  isNews(warning: string): boolean {
    if (this.#warned.has(warning)) return false;
    if (this.#warned.size >= mostRemembered) this.#warned.clear();
    this.#warned.add(warning);
    return true;
  }
}

/** What a model accepts can depend on whether it reasons. */
const keyOf = ({ id, options }: Target) => `${id} ${options.reasoningEffort}`;

const unwelcome =
  /unsupported|not (\w+ )?(support|allowed|permitted)|unrecognized|unknown|unexpected|unavailable|deprecated|extra.(inputs|forbidden)/i;

/** Each quirk, the words that betray it, and a key that the rejected body must have had. */
const symptoms: readonly (readonly [Quirk, RegExp, ...string[]])[] = [
  ["maxCompletionTokens", /max_completion_tokens/, "max_tokens"],
  ["noStreamOptions", /stream_options/, "stream_options"],
  ["noChaining", /previous_response_id/, "previous_response_id"],
  ["noEncryptedReasoning", /encrypted.content/i, "include"],
  ["noInstructions", /\binstructions\b/, "instructions"],
  ["noVerbosity", /verbosity/, "verbosity", "text"],
  ["noTemperature", /temperature/, "temperature"],
  ["noReasoningEffort", /(parameter|argument)\W+(supplied\W+)?reasoning.?effort/i, "reasoning", "reasoning_effort"],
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
