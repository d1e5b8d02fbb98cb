import type { IncomingMessage } from "node:http";
import { durationSchema, functionOption } from "@troupe/core";
import { z } from "zod";
import type { Log } from "./observe/log.ts";

/** A tenant sees only its own conversations, tokens and approvals. The owner sees what the embedding program sees. */
export type Caller = { tenant: string } | { owner: true };

/** Says who is calling, or returns nothing to refuse. `incoming` is there under Node, with what middleware put on it. */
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

function isDecodable(path: string): boolean {
  try {
    decodeURI(path);
    return true;
  } catch {
    return false;
  }
}

/** What a caller's requests may hold. */
const policySchema = z.strictObject({
  /** What becomes of an attachment's http(s) URL: refused, passed on to the provider, or fetched here. */
  attachmentUrls: z.enum(["refuse", "pass", "fetch"]).default("refuse"),
  /** For all the URLs of one request together. */
  maxFetchBytes: atLeastOne.default(20 * megabyte),
  fetchTimeoutMs: durationSchema.default(15_000),
  /** The keys that `overrides` may have. */
  allowedOverrides: z
    .array(z.string())
    .readonly()
    .default(["reasoningEffort", "verbosity", "temperature", "maxOutputTokens"]),
  /** Takes any `output` schema, even one whose patterns or references could keep the process busy for hours. */
  trustSchemas: z.boolean().default(false),
  /** Lets the owner start and stop ensembles. */
  allowStart: z.boolean().default(false),
});

export const handlerOptionsSchema = policySchema.extend({
  /** The path that it is mounted under, where the framework leaves that in the URL. */
  basePath: z
    .string()
    .regex(/^(\/[^?#]*)?$/, 'expected a path, as "/ai"')
    .refine(isDecodable, 'expected a path in which "%" is written "%25"')
    .transform((path) => new URL(`http://localhost${path}`).pathname.replace(/\/+$/, ""))
    .default(""),
  /** Every caller must send it as a bearer token. */
  token: z
    .string()
    .regex(/^[\x21-\x7e]+$/, "expected printable ASCII without spaces, and not empty")
    .optional(),
  authorize: functionOption<Authorize>().optional(),
  /** Names that it answers to, beside localhost and IP addresses: `api.example`, `*.example` or `*`. */
  allowedHosts: z
    .array(
      z
        .string()
        .regex(/^(\*|(\*\.)?[\w.-]+)$/, "expected a host name, without scheme or port")
        .toLowerCase(),
    )
    .readonly()
    .default([]),
  /** Web pages, beside its own, that may call it. */
  allowedOrigins: z.array(origin).readonly().default([]),
  maxBodyBytes: atLeastOne.default(32 * megabyte),
  /** HTTP requests and streams that may be open at once. */
  maxOpenCalls: atLeastOne.default(10_000),
  keepAliveMs: durationSchema.min(1).default(10_000),
  /** How long a stream's reader may take nothing before it is cut off. */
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
