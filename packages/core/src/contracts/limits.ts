import { z } from "zod";
import { durationSchema } from "../platform/clock.ts";

const atLeastOne = z.int().min(1);

export const limitsSchema = z
  .strictObject({
    maxQueued: atLeastOne.describe("Requests that may wait; more are refused as overloaded. Default 10,000."),
    maxRunning: atLeastOne.describe(
      "Requests that run at once, over all conversations. Default: a pool's size, else no limit.",
    ),
    maxResults: atLeastOne.describe("Finished tells kept in memory. Default 10,000."),
    maxConversations: atLeastOne.describe("Conversations kept in memory. Default 100,000, or 1,000 with a store."),
    conversationTtlMs: durationSchema.describe("How long an idle conversation is kept. Default: for good."),
    maxHistory: z.int().min(0).describe("Requests that a conversation's history keeps in memory. Default 100."),
    maxDispatches: atLeastOne.describe("Prompts that a strategy may send for one request. Default 10,000."),
    approvalTimeoutMs: durationSchema.describe("How long a tool call waits for a decision. Default 24 hours."),
    maxMemoryBytes: z
      .int()
      .min(64 * 1024)
      .describe("Memory for the requests, conversations and results of all ensembles. Default: by the heap's limit."),
  })
  .partial();

export type Limits = z.infer<typeof limitsSchema>;

/** The limits that hold for each ensemble by itself. */
export type EnsembleLimits = Required<Omit<Limits, "maxMemoryBytes">>;

export const defaultLimits: EnsembleLimits = {
  maxQueued: 10_000,
  maxRunning: Infinity,
  maxResults: 10_000,
  maxConversations: 100_000,
  conversationTtlMs: Infinity,
  maxHistory: 100,
  maxDispatches: 10_000,
  approvalTimeoutMs: 24 * 60 * 60_000,
};

export const maxNesting = 16;
export const maxUnreadEvents = 10_000;
/** The events that one request keeps for its flows until they wait for them. */
export const maxEarlyEvents = 1000;
