import { z } from "zod";

export const sessionSchema = z.object({
  sessionId: z.string(),
  /** The CLI's `total_cost_usd` so far, which counts the whole conversation. */
  totalCostUsd: z.number(),
});

export type ClaudeSession = z.infer<typeof sessionSchema>;

// CLI releases keep changing these lines, so an unreadable field counts as absent instead of failing its line.
const maybe = <Schema extends z.ZodType>(schema: Schema) => schema.optional().catch(undefined);
const text = maybe(z.string());
const count = maybe(z.int().min(0));
const dollars = maybe(z.number().min(0));

const apiUsage = z.object({
  input_tokens: count,
  output_tokens: count,
  cache_read_input_tokens: count,
  cache_creation_input_tokens: count,
  cache_creation: maybe(z.object({ ephemeral_1h_input_tokens: count })),
  output_tokens_details: maybe(z.object({ thinking_tokens: count })),
});

const modelUsage = z.object({
  inputTokens: count,
  outputTokens: count,
  cacheReadInputTokens: count,
  cacheCreationInputTokens: count,
  cacheCreationEphemeral1hInputTokens: count,
  thinkingTokens: count,
  webSearchRequests: count,
  costUSD: dollars,
  costBasis: text,
});

const toolUse = z.object({
  type: z.literal("tool_use"),
  id: z.string(),
  name: z.string(),
  input: z.unknown().optional(),
});

const toolResult = z.object({
  type: z.literal("tool_result"),
  tool_use_id: z.string(),
  content: z.unknown().optional(),
  is_error: maybe(z.boolean()),
});

const block = z.discriminatedUnion("type", [
  z.object({ type: z.literal("text"), text: z.string() }),
  z.object({ type: z.literal("thinking"), thinking: z.string() }),
  toolUse,
  toolResult,
]);

const message = z.object({ id: text, model: text, usage: maybe(apiUsage), content: z.array(maybe(block)).catch([]) });

const blockDelta = z.object({
  type: z.literal("content_block_delta"),
  delta: z.object({ text, thinking: text, partial_json: text }),
});

const streamEvent = z.discriminatedUnion("type", [
  z.object({ type: z.literal("message_start"), message }),
  z.object({ type: z.literal("content_block_start"), content_block: z.object({ name: text }) }),
  blockDelta,
  z.object({ type: z.literal("message_delta"), delta: z.object({ stop_reason: text }), usage: maybe(apiUsage) }),
]);

const system = z.object({
  type: z.literal("system"),
  subtype: text,
  session_id: text,
  agents: maybe(z.array(z.string())),
  status: text,
  error: text,
  error_status: count,
  tool_name: text,
  content: text,
});

const result = z.object({
  type: z.literal("result"),
  subtype: text,
  session_id: text,
  is_error: maybe(z.boolean()),
  result: text,
  errors: maybe(z.array(z.string())),
  structured_output: z.unknown().optional(),
  stop_reason: text,
  terminal_reason: text,
  /** Set when the prompt never reached the model. */
  prompt_ending: maybe(z.object({ kind: z.string() })),
  api_error_status: count,
  permission_denials: maybe(z.array(z.object({ tool_name: z.string() }))),
  usage: maybe(apiUsage),
  total_cost_usd: dollars,
  model_usage_since_last_result: maybe(z.record(z.string(), modelUsage)),
});

/** Set on the lines of a subagent. */
const parent_tool_use_id = text;

export const lineSchema = z.discriminatedUnion("type", [
  system,
  z.object({
    type: z.literal("stream_event"),
    event: maybe(streamEvent),
    abandoned_blocks: maybe(z.object({ from_block_index: count })),
    parent_tool_use_id,
  }),
  z.object({ type: z.literal(["assistant", "user"]), message, parent_tool_use_id }),
  result,
  // Older releases print these four types as lines of their own.
  blockDelta,
  toolUse,
  toolResult,
  z.object({
    type: z.literal("error"),
    message: text,
    error: maybe(z.union([z.string(), z.object({ message: text })])),
  }),
]);

export type ApiUsage = z.infer<typeof apiUsage>;
export type ModelUsage = z.infer<typeof modelUsage>;
export type Block = z.infer<typeof block>;
export type ApiMessage = z.infer<typeof message>;
export type StreamEvent = z.infer<typeof streamEvent>;
export type SystemLine = z.infer<typeof system>;
export type ResultLine = z.infer<typeof result>;
