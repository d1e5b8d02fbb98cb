import type { CheckedOptions } from "../contracts/request-options.ts";
import type { HistoryEntry, TurnRecord } from "../contracts/status.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Outcome } from "../values/reply.ts";

// Estimates of heap use, for `limits.maxMemoryBytes`. The fixed amounts are those of the engine's own objects.

export const requestBytes = 2048;
export const conversationBytes = 3072;
export const agentBytes = 3584;
/** What a request takes more while it has a running turn: the agent, its signals, timers and pending promises. */
export const runningBytes = 12_288;
const turnBytes = 384;

/**
 * What a request takes while it runs. Its input is then also in the body of a model call and, with a store, in the
 * text of a commit.
 */
export function sizeOfRequest(prompt: Prompt, options: CheckedOptions, isStored: boolean): number {
  const { messages, context, clientTools, overrides, output, idempotencyKey } = options;
  const hasMore = messages || context || clientTools || overrides || output;
  const more = hasMore ? heapSizeOf([messages, context, clientTools, overrides, output]) : 0;
  return requestBytes + (isStored ? 3 : 2) * (heapSizeOf(prompt) + heapSizeOf(idempotencyKey) + more);
}

export function sizeOfOutcome(outcome: Outcome): number {
  const work = outcome.status === "completed" ? outcome.reply : outcome.error.partial;
  let bytes = 512;
  for (const { text } of work?.turns ?? []) bytes += turnBytes + heapSizeOf(text);
  if (work?.text !== work?.turns.at(-1)?.text) bytes += heapSizeOf(work?.text);
  if (outcome.status === "failed") return bytes + 1024 + heapSizeOf(outcome.error.message);
  const { parsed, details, clientCalls } = outcome.reply;
  return bytes + heapSizeOf(parsed) + heapSizeOf(details) + heapSizeOf(clientCalls);
}

export function sizeOfEntry(entry: HistoryEntry): number {
  let bytes = sizeOfOutcome(entry) + heapSizeOf(entry.prompt) + heapSizeOf(entry.steps);
  for (const turn of entry.turns) bytes += sizeOfTurnInput(turn, entry.prompt);
  return bytes;
}

/** What a turn was given: its tools' results, and its prompt unless that is the request's own. */
export function sizeOfTurnInput(
  turn: Pick<TurnRecord, "prompt"> & { toolCalls?: readonly unknown[] },
  requestPrompt: Prompt,
): number {
  return (
    (turn.prompt === requestPrompt ? 0 : heapSizeOf(turn.prompt)) +
    (turn.toolCalls?.length ? heapSizeOf(turn.toolCalls) : 0)
  );
}
