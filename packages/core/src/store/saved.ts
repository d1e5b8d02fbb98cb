import { z } from "zod";
import { handoffToolsSchema } from "../contracts/backend.ts";
import { flowLogEntrySchema, flowStepSchema } from "../contracts/flow-log.ts";
import type { TurnRecord } from "../contracts/status.ts";
import { budgetSchema } from "../values/budget.ts";
import { clientCallSchema, clientToolsSchema } from "../values/client-tools.ts";
import { errorCodes } from "../values/error.ts";
import { messageSchema, type Prompt, promptSchema } from "../values/prompt.ts";
import { costSchema, usageSchema } from "../values/reply.ts";
import { savedCheckpointsSchema } from "./conversation-image.ts";

// The stored format. Every release must read what earlier ones wrote, so add optional fields or migrate, and rename no key.
// Four keys differ from the code's words: `seats` are agents, `memories` are sessions, `strikes` are crash counts, and
// `place` is a dispatch's sequence number.

const anything = z.unknown().optional();
const record = z.record(z.string(), z.unknown());

export const spendingSchema = z.object({ usage: usageSchema, cost: costSchema });

export const totalsSchema = spendingSchema.extend({ tokenPrefix: z.string(), tokenCount: z.number() });

const sessionSchema = z.object({ session: anything, format: z.string().optional() });

const agentSchema = sessionSchema.extend({
  name: z.string(),
  /** For an agent that the strategy started: the declared member that it is a copy of. */
  from: z.string().optional(),
  /** The names that the agent had under earlier configs, latest first. */
  formerNames: z.array(z.string()).optional(),
  /** A declared agent that the strategy stopped. */
  removed: z.literal(true).optional(),
  record: z
    .object({
      setUp: z.enum(["init", "preRun"]).optional(),
      state: anything,
      halted: z.boolean().optional(),
      options: record.optional(),
    })
    .optional(),
  events: z.array(z.object({ event: anything })).optional(),
});

export const conversationSchema = z.object({
  strategy: z.string().optional(),
  shared: anything,
  /** The shared states of the strategies that the ensemble had under other configs, by strategy. */
  formerShared: record.optional(),
  halted: z.string().optional(),
  spent: spendingSchema.optional(),
  seats: z.array(agentSchema).default([]),
  checkpoints: savedCheckpointsSchema.optional(),
  /** How many loads in a row have found events waiting. A high count means that an event crashes the process. */
  eventStrikes: z.number().default(0),
});

/** A turn or a dispatch without a `prompt` has the request's prompt, which saves storing it twice. */
const turnSchema = spendingSchema.extend({
  agent: z.string(),
  prompt: promptSchema.optional(),
  text: z.string(),
  startedAt: z.number(),
  durationMs: z.number(),
  error: z.enum(errorCodes).optional(),
  model: z.string().optional(),
  responseId: z.string().optional(),
  withheld: z.boolean().optional(),
  toolCalls: z.array(
    z.object({
      id: z.string(),
      name: z.string(),
      input: z.unknown().default(null),
      output: anything,
      isError: z.boolean().optional(),
      providerExecuted: z.boolean().optional(),
    }),
  ),
});

const approvalSchema = z.object({
  id: z.string(),
  ensemble: z.string(),
  conversation: z.string(),
  tenant: z.string().optional(),
  token: z.string(),
  agent: z.string(),
  callId: z.string(),
  toolUseId: z.string().optional(),
  tool: z.string(),
  input: z.unknown().default(null),
  needs: z.enum(["approval", "output"]),
  requestedAt: z.number(),
});

const decisionSchema = z.object({ approve: z.boolean(), reason: z.string().optional(), output: anything });

const dispatchSchema = z.object({
  id: z.number(),
  agent: z.string(),
  prompt: promptSchema.optional(),
  answer: z.boolean(),
  output: z.boolean().optional(),
  messages: z.array(messageSchema).readonly().optional(),
  handoffTools: handoffToolsSchema.readonly().optional(),
  retries: z.number(),
  followUps: z.number(),
  /** The dispatch's position among those in mailboxes, or 0 if it was running or was to run next. */
  place: z.number(),
  format: z.string(),
  /** For a flow's ask: the number of the call. */
  call: z.number().optional(),
  steps: z.array(z.object({ key: z.string(), result: anything })),
});

const guardsSchema = z.object({
  stage: z.enum(["input", "strategy", "output"]),
  passed: z.number(),
  total: z.number(),
  text: z.string().optional(),
  messages: z.array(messageSchema).optional(),
  answer: z
    .object({
      text: z.string(),
      stopReason: z.enum(["end", "max_tokens"]),
      parsed: anything,
      details: anything,
      clientCalls: z.array(clientCallSchema).optional(),
    })
    .optional(),
  isRewritten: z.boolean().optional(),
  feedback: z.array(z.string()),
  steps: dispatchSchema.shape.steps,
  drafts: z.array(z.object({ path: z.array(z.string()), data: anything, format: z.string().optional() })),
});

/** `id` marks a turn that had not finished. */
const ledgerEntrySchema = turnSchema.extend({ id: z.string().optional(), holds: z.array(z.string()).optional() });

/** An entry of a request's log. A flow's finished turns move there, so that its document stays small. */
export const logEntrySchema = z.discriminatedUnion("type", [
  flowLogEntrySchema,
  z.object({ type: z.literal("turn"), turn: ledgerEntrySchema }),
]);

/** How far a request has come. It is absent until the request has reached its guards or its strategy. */
const progressSchema = z.object({
  strategy: z.string(),
  members: z.array(z.string()),
  roster: z.string(),
  state: anything,
  held: z.boolean(),
  dispatchCount: z.number(),
  turnCount: z.number(),
  dispatches: z.array(dispatchSchema),
  /** The turns that follow those in the request's log. */
  turns: z.array(ledgerEntrySchema),
  /** How many of the first turns are already in the spending of the conversation and the ensemble. */
  countedTurns: z.number().optional(),
  /** Present once a flow has begun. Its calls are in the request's log. */
  flow: z.object({ emitCount: z.number() }).optional(),
  citations: z.array(z.looseObject({})),
  seats: z.array(agentSchema),
  memories: z.array(sessionSchema.extend({ agent: z.string() })),
  seeded: z.array(z.string()),
  guards: guardsSchema.optional(),
  approvals: z.array(
    z.object({ approval: approvalSchema, expiresAt: z.number(), decision: decisionSchema.optional() }),
  ),
});

export const requestSchema = z.object({
  kind: z.enum(["ask", "tell", "own", "nested"]),
  prompt: promptSchema,
  options: z.object({
    conversation: z.string().optional(),
    tenant: z.string().optional(),
    ephemeral: z.boolean().optional(),
    messages: z.array(messageSchema).optional(),
    agent: z.string().optional(),
    output: record.optional(),
    overrides: record.optional(),
    budget: budgetSchema.optional(),
    timeoutMs: z.number().optional(),
    idempotencyKey: z.string().optional(),
    waitForProvider: z.boolean().optional(),
    clientTools: clientToolsSchema.optional(),
    delayMs: z.number().optional(),
    context: record.optional(),
  }),
  acceptedAt: z.number(),
  strikes: z.number().default(0),
  progress: progressSchema.optional(),
});

export const historyEntrySchema = z.object({
  prompt: promptSchema,
  acceptedAt: z.number(),
  turns: z.array(turnSchema),
  steps: z.array(flowStepSchema).optional(),
});

export const saveTurn = (turn: TurnRecord, asked: Prompt): SavedTurn => ({
  ...turn,
  prompt: turn.prompt === asked ? undefined : turn.prompt,
});
export const restoreTurn = (turn: SavedTurn, asked: Prompt): TurnRecord => ({ ...turn, prompt: turn.prompt ?? asked });

export type LogEntry = z.infer<typeof logEntrySchema>;
export type SavedLedgerEntry = z.infer<typeof ledgerEntrySchema>;
export type SavedAgent = z.infer<typeof agentSchema>;
export type SavedConversation = z.input<typeof conversationSchema>;
export type SavedRequest = z.infer<typeof requestSchema>;
export type SavedProgress = z.infer<typeof progressSchema>;
export type SavedDispatch = z.infer<typeof dispatchSchema>;
type SavedTurn = z.infer<typeof turnSchema>;
