import type { IncomingMessage } from "node:http";
import { defaultMemoryBytes, durationSchema, functionOption } from "@troupe/core";
import { z } from "zod";
import type { Log } from "./observe/log.ts";

/** A tenant sees only its own conversations, tokens and approvals. The owner sees what the embedding program sees. */
export type Caller = { tenant: string; context?: CallerContext } | { owner: true; context?: CallerContext };

/** The `context` of every request that the caller makes. */
type CallerContext = object | undefined;

/** Identifies the caller, or returns nothing to refuse. Under Node, `incoming` has the fields middleware added. */
export type Authorize = (
  request: Request,
  incoming: IncomingMessage | undefined,
) => Caller | false | null | undefined | Promise<Caller | false | null | undefined>;

const megabyte = 1024 * 1024;
const atLeastOne = z.int().min(1);

const origin = z
  .string()
  .refine(
    (text) => URL.canParse(text) && new URL(text).origin !== "null",
    'expected an origin, as "https://app.example"',
  )
  .transform((text) => new URL(text).origin);

const hostName = z
  .string()
  .regex(/^(\*|(\*\.)?[\w.-]+)$/, "expected a host name, without scheme or port")
  .toLowerCase();

function isDecodable(path: string): boolean {
  try {
    decodeURI(path);
    return true;
  } catch {
    return false;
  }
}

/** The options that restrict what remote callers may send. */
const policySchema = z.strictObject({
  /** Whether an attachment's http(s) URL is refused, passed on to the provider, or fetched by this server. */
  attachmentUrls: z.enum(["refuse", "pass", "fetch"]).default("refuse"),
  /** The most bytes to fetch for all of one request's URLs together. */
  maxFetchBytes: atLeastOne.default(20 * megabyte),
  fetchTimeoutMs: durationSchema.default(15_000),
  /** The keys that `overrides` may have. */
  allowedOverrides: z
    .array(z.string())
    .readonly()
    .default(["reasoningEffort", "verbosity", "temperature", "maxOutputTokens"]),
  /** Accepts any `output` schema, even if its patterns or references could keep the process busy for hours. */
  trustSchemas: z.boolean().default(false),
  /** Lets the owner start and stop ensembles. */
  allowStart: z.boolean().default(false),
  /** Lets callers send a request's `context`. The keys that `authorize` gives replace theirs. */
  allowContext: z.boolean().default(false),
});

export const handlerOptionsSchema = policySchema.extend({
  /** The path under which the handler is mounted. Needed if the framework leaves that prefix in the URL. */
  basePath: z
    .string()
    .regex(/^(\/[^?#]*)?$/, 'expected a path, as "/ai"')
    .refine(isDecodable, 'expected a path in which "%" is written "%25"')
    .transform((path) => new URL(`http://localhost${path}`).pathname.replace(/\/+$/, ""))
    .default(""),
  /** The bearer token that every caller must send. */
  token: z
    .string()
    .regex(/^[\x21-\x7e]+$/, "expected printable ASCII without spaces, and not empty")
    .optional(),
  authorize: functionOption<Authorize>().optional(),
  /** Host names to accept besides localhost and IP addresses: `api.example`, `*.example` or `*`. */
  allowedHosts: z.array(hostName).readonly().default([]),
  /** Other origins whose web pages may call the server. */
  allowedOrigins: z.array(origin).readonly().default([]),
  maxBodyBytes: atLeastOne.default(32 * megabyte),
  /** The most memory for the bodies of all open calls together. The default follows the heap's limit. */
  maxOpenBodyBytes: atLeastOne.default(() => Math.floor(defaultMemoryBytes() / 3)),
  /** How many HTTP requests and streams may be open at once. */
  maxOpenCalls: atLeastOne.default(10_000),
  keepAliveMs: durationSchema.min(1).default(10_000),
  /** How long a client may stop reading a stream before it is disconnected. */
  stallTimeoutMs: durationSchema.min(1).default(60_000),
  /**
   * How long an OpenAI, Ollama or MCP call waits for someone to decide on a tool call. The default is under the minute
   * after which MCP clients and many proxies give up, so that the client hears why.
   */
  approvalWaitMs: durationSchema.default(45_000),
  log: functionOption<Log>().optional(),
});

export type Policy = z.output<typeof policySchema>;
export type HandlerOptions = z.input<typeof handlerOptionsSchema>;
export type Settings = z.output<typeof handlerOptionsSchema>;
