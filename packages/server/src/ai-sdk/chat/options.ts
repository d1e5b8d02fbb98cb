import { functionOption, type KeyValueStore, parseInput, type TroupeError } from "@troupe/core";
import { z } from "zod";
import { type HandlerOptions, handlerOptionsSchema, type Settings } from "../../options.ts";

const serverOptions = {
  authorize: true,
  token: true,
  allowedHosts: true,
  allowedOrigins: true,
  attachmentUrls: true,
  maxFetchBytes: true,
  fetchTimeoutMs: true,
  maxBodyBytes: true,
  maxOpenBodyBytes: true,
  keepAliveMs: true,
  stallTimeoutMs: true,
  log: true,
} as const;

/** Gets the real error, and may return the text that the user sees in place of a general one. */
export type OnError = (error: TroupeError) => unknown;

interface OwnOptions {
  /** Where the handler keeps its record of each chat. Default: the troupe's `kv`. Needed with `connect`, which has none. */
  kv?: KeyValueStore | undefined;
  /** Whether the chat's user decides on tool calls. If not, the answer waits for `troupe.decide`. Default true. */
  userApproves?: boolean | undefined;
  /** Whether members get earlier messages that only the client has, as in a chat that was forgotten. Default true. */
  restoreHistory?: boolean | undefined;
  /** Whether to stream a member's text before it is known to be the answer. Default true. */
  sendPreviews?: boolean | undefined;
  /** Whether the client gets the members' reasoning. Default true. */
  sendReasoning?: boolean | undefined;
  /** Whether the client gets the tool calls that do not wait for the user. Default true. */
  sendTools?: boolean | undefined;
  onError?: OnError | undefined;
}

export interface ChatHandlerOptions extends OwnOptions, Pick<HandlerOptions, keyof typeof serverOptions> {}

const isStore = (value: unknown) => typeof Object(value).get === "function" && typeof Object(value).set === "function";

const optionsSchema = handlerOptionsSchema.pick(serverOptions).extend({
  // The application that mounts the handler decides which hosts it answers to.
  allowedHosts: handlerOptionsSchema.shape.allowedHosts.unwrap().default(["*"]),
  kv: z.custom<KeyValueStore>(isStore, "expected an object with get and set").optional(),
  userApproves: z.boolean().default(true),
  restoreHistory: z.boolean().default(true),
  sendPreviews: z.boolean().default(true),
  sendReasoning: z.boolean().default(true),
  sendTools: z.boolean().default(true),
  onError: functionOption<OnError>().optional(),
});

export type ChatSettings = Settings & z.output<typeof optionsSchema>;

export function parseChatOptions(options: ChatHandlerOptions): ChatSettings {
  return { ...handlerOptionsSchema.parse({}), ...parseInput(optionsSchema, options, "chat options", "invalid_config") };
}
