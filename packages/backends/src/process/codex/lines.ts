import { z } from "zod";

const count = z.int().min(0).catch(0);

const countedSchema = z.object({
  inputTokens: count,
  outputTokens: count,
  cachedInputTokens: count,
  reasoningTokens: count,
  cacheWriteTokens: count.optional(),
});

export const sessionSchema = z.object({
  threadId: z.string(),
  /** A hash of the instructions that the thread was last given. */
  instructions: z.string(),
  /** The CLI's token counts so far, which cover the whole thread. */
  counted: countedSchema,
});

export type Counted = z.infer<typeof countedSchema>;
export type CodexSession = z.infer<typeof sessionSchema>;

const item = z.looseObject({ id: z.string(), type: z.string() });

const usage = z
  .object({
    input_tokens: count,
    output_tokens: count,
    cached_input_tokens: count,
    cache_write_input_tokens: count,
    reasoning_output_tokens: count,
  })
  .transform((counts) => ({
    inputTokens: counts.input_tokens,
    outputTokens: counts.output_tokens,
    cachedInputTokens: counts.cached_input_tokens,
    reasoningTokens: counts.reasoning_output_tokens,
    cacheWriteTokens: counts.cache_write_input_tokens,
  }));

/** An error. Unknown fields are kept, because one of them may hold the code of a policy stop. */
const problem = z.looseObject({ message: z.string() });

export const lineSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("thread.started"), thread_id: z.string() }),
  z.object({ type: z.literal("turn.started") }),
  z.object({ type: z.literal(["item.started", "item.completed"]), item }),
  z.object({ type: z.literal("turn.completed"), usage: usage.optional().catch(undefined) }),
  z.object({ type: z.literal("turn.failed"), error: problem.catch({ message: "it gave no reason" }) }),
  problem.extend({ type: z.literal("error") }),
]);

export type Problem = z.infer<typeof problem>;
export type Item = z.infer<typeof item>;
