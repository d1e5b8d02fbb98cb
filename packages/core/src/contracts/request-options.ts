import { z } from "zod";
import { durationSchema } from "../platform/clock.ts";
import { type Budget, budgetSchema } from "../values/budget.ts";
import { type ClientTools, clientToolsSchema } from "../values/client-tools.ts";
import { TroupeError } from "../values/error.ts";
import { parseJsonInput } from "../values/json.ts";
import { nameSchema } from "../values/name.ts";
import type { OutputSpec } from "../values/output.ts";
import { describeValue, parseInput } from "../values/parse-input.ts";
import {
  attachmentsOf,
  byteSizeOf,
  type Message,
  maxPromptBytes,
  messageSchema,
  type Prompt,
  type PromptInput,
  promptPartsSchema,
  textOf,
} from "../values/prompt.ts";
import { parseContext, type RequestContext } from "../values/request-context.ts";

export const defaultConversation = "default";
const maxPayloadBytes = 1024 * 1024;

export interface ConversationOption {
  /** The conversation's id. Each conversation has its own memory. Requests without an id share the one called `default`. */
  conversation?: string;
}

export interface WaitOptions {
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface ForkOptions extends ConversationOption {
  /** The id of the copy. No conversation may have it yet. */
  to: string;
  /** The token of a request of the conversation. The copy has neither that request nor any later one. */
  before?: string | undefined;
}

export interface PageOptions {
  /** The most items in one page. Default 100. */
  limit?: number | undefined;
  /** The `next` value of the previous page. */
  after?: string | undefined;
}

/** Backend options to replace for one request. Each applies to every member whose backend lets it be overridden. */
export interface Overrides {
  model?: string | undefined;
  instructions?: string | undefined;
  reasoningEffort?: string | undefined;
  verbosity?: string | undefined;
  temperature?: number | undefined;
  maxOutputTokens?: number | undefined;
  [option: string]: unknown;
}

/** The options of `ask`, `stream` and `tell`. Here `signal` and `timeoutMs` cancel the request, not just the wait. */
export interface RequestOptions<Output = OutputSpec, Content = PromptInput> extends ConversationOption, WaitOptions {
  /** Runs the request in a new conversation, which is deleted when the request settles. */
  ephemeral?: boolean | undefined;
  /** Earlier turns, which each member sees before its first prompt. */
  messages?: readonly Message<Content>[] | undefined;
  /** The switchboard member to ask. */
  agent?: string | undefined;
  output?: Output;
  overrides?: Overrides | undefined;
  budget?: Budget | undefined;
  /** A repeat with the same key gets the first request's token and result, for as long as that result is kept. */
  idempotencyKey?: string | undefined;
  /** Whether to wait for a provider that is down, and not fail. Default: true for `tell`, false for `ask` and `stream`. */
  waitForProvider?: boolean | undefined;
  /** For `tell`: how long to wait before the request joins its conversation's queue. `timeoutMs` counts from then. */
  delayMs?: number | undefined;
  /** A JSON object about the caller, for tools, callbacks, guards and flows. No model sees it. A store keeps it. */
  context?: object | undefined;
  /** Tools that the caller runs itself. The member that writes the reply may call them. Needs `ephemeral`. */
  clientTools?: ClientTools | undefined;
}

export type CheckedOptions = Omit<RequestOptions<OutputSpec, Prompt>, "context"> & {
  context?: RequestContext | undefined;
  tenant?: string;
};

/** Ten years. A larger number is most likely a point in time, given by mistake. */
const longestDelayMs = 3650 * 24 * 60 * 60_000;

const conversation = { conversation: nameSchema.optional() };
const waiting = { timeoutMs: durationSchema.optional(), signal: z.instanceof(AbortSignal).optional() };
const paging = { limit: z.int().min(1).max(1000).default(100), after: z.string().optional() };

const cursor = z
  .string()
  .regex(/^\d{1,16}$/, "expected the next of an earlier page")
  .transform(Number);

const requestOptionsSchema = z
  .strictObject({
    ...conversation,
    ...waiting,
    ephemeral: z.boolean().optional(),
    messages: z.array(messageSchema).optional(),
    agent: nameSchema.optional(),
    output: z.custom<OutputSpec>((value) => Object(value) === value, "expected a schema").optional(),
    overrides: z.record(z.string(), z.unknown()).optional(),
    budget: budgetSchema.optional(),
    idempotencyKey: z.string().min(1).max(512).optional(),
    waitForProvider: z.boolean().optional(),
    delayMs: z.number().min(0).max(longestDelayMs).optional(),
    context: z.unknown().transform(parseContext).optional(),
    clientTools: clientToolsSchema.optional(),
  })
  .refine((options) => !(options.ephemeral && options.conversation), "give either ephemeral or conversation")
  .refine(
    ({ ephemeral, clientTools }) => ephemeral || !clientTools,
    "clientTools needs ephemeral: true, because each such request carries its whole history",
  )
  .refine(
    ({ messages, clientTools }) => clientTools || !messages?.some((said) => said.toolCalls || said.afterPrompt),
    "messages with toolCalls or afterPrompt need clientTools, even if its list of tools is empty",
  );

const callOptions = <Shape extends z.ZodRawShape>(shape: Shape) => {
  const schema = z.strictObject(shape);
  return (options: unknown = {}) => parseInput(schema, options, "options");
};

export const parseConversationOption = callOptions(conversation);
export const parseWaitOptions = callOptions(waiting);
export const parseWatchOptions = callOptions({ signal: waiting.signal });
export const parseForkOptions = callOptions({
  conversation: nameSchema.default(defaultConversation),
  to: nameSchema,
  before: z.string().optional(),
});
export const parseDrainOptions = callOptions({ ...conversation, ...waiting });
export const parsePageOptions = callOptions(paging);
export const parseHistoryOptions = callOptions({
  conversation: nameSchema.default(defaultConversation),
  ...paging,
  after: cursor.default(0),
});
export const parseRequestsOptions = callOptions({ ...paging, after: cursor.default(Number.MAX_SAFE_INTEGER) });
export const parseCloseOptions = callOptions({ graceMs: durationSchema.default(0) });

/** Checks the arguments of `sendEvent`, and copies the payload. */
export function parseEvent(type: unknown, payload: unknown): { type: string; payload: unknown } {
  const event = { type: parseInput(nameSchema, type, "event type"), payload: parseJsonInput(payload, "payload") };
  if (new TextEncoder().encode(JSON.stringify(event.payload)).length <= maxPayloadBytes) return event;
  throw new TroupeError("invalid_input", "The payload of an event may have 1 MB. Send a reference to anything larger.");
}

export function parseRequest(input: unknown, given: unknown): { prompt: Prompt; options: CheckedOptions } {
  const prompt = parsePrompt(input);
  const options: CheckedOptions = given === undefined ? {} : parseInput(requestOptionsSchema, given, "request options");
  let size = byteSizeOf(prompt);
  for (const { content, toolCalls = [] } of options.messages ?? []) {
    size += byteSizeOf(content);
    for (const call of toolCalls) size += byteSizeOf(call.arguments) + byteSizeOf(call.output);
  }
  if (size > maxPromptBytes) {
    const message = `The prompt has ${size} bytes, and the limit is 32 MB. Send less, or attach by URL.`;
    throw new TroupeError("invalid_input", message);
  }
  return { prompt, options };
}

function parseParts(input: unknown): Prompt {
  if (Array.isArray(input) && !input.some((part) => Object(part).role))
    return parseInput(promptPartsSchema, input, "prompt");
  const problem =
    Array.isArray(input) || Object(input).messages
      ? "not messages. Give the last one's content: a conversation remembers the rest, or takes them as the option messages"
      : `but this is ${describeValue(input)}. The arguments are (name, prompt, options)`;
  throw new TroupeError("invalid_input", `A prompt is a string or an array of text, image and file parts, ${problem}.`);
}

function parsePrompt(input: unknown): Prompt {
  const prompt = typeof input === "string" ? input : parseParts(input);
  if (!/\S/.test(textOf(prompt)) && attachmentsOf(prompt).length === 0) {
    throw new TroupeError("invalid_input", "The prompt is empty. Give some text or an attachment.");
  }
  return prompt;
}
