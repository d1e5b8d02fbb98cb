import { InvocationIdParser, type ObjectContext, type ObjectSharedContext } from "@restatedev/restate-sdk";
import { serviceNames } from "../protocol.ts";
import { commandSignal, type EndOffer, type Posted, type Saved, type SavedInParts } from "./messages.ts";
import { inParts, isPart } from "./parts.ts";
import { settledUnder } from "./records.ts";
import type { RunHandlers } from "./run.ts";

// How a conversation's object starts a run, passes commands to it, and stores its final state for the next run.

export interface Run {
  id: string;
  /** How many commands the run has been sent. */
  posted: number;
  /** Set by the run's first report. Commands are held until then, since Restate can drop signals sent before a run begins. */
  isListening: boolean;
  /** While the run is not listening, the index of the first held command. Default 1, since the run's input is command 0. */
  heldFrom?: number;
  /** The number of parts in the saved state that the run started from. They are cleared when the run ends. */
  savedParts: number;
}

const savedPartKey = (index: number) => `saved ${index}`;
const heldKey = (index: number) => `held ${index}`;

/** Passes a command to the current run, or starts a run with it. */
export async function deliver(ctx: ObjectContext, run: Run | null, { command, answerTo }: Posted): Promise<void> {
  const key = "options" in command ? command.options?.idempotencyKey : undefined;
  const earlier = typeof key === "string" ? await settledUnder(ctx, key) : undefined;
  const posted = { command, answerTo, earlier };
  if (run) pass(ctx, run, posted);
  else await startRun(ctx, posted);
}

async function startRun(ctx: ObjectContext, first: Posted): Promise<void> {
  const saved = (await ctx.get<Saved | SavedInParts>("saved")) ?? undefined;
  const id = await ctx.serviceSendClient<RunHandlers>({ name: serviceNames.run }).run({ key: ctx.key, saved, first })
    .invocationId;
  ctx.set<Run>("run", { id, posted: 1, isListening: false, savedParts: saved && "parts" in saved ? saved.parts : 0 });
}

export const savedPart = async (ctx: ObjectSharedContext, index: number): Promise<string> =>
  (await ctx.get<string>(savedPartKey(index))) ?? "";

function pass(ctx: ObjectContext, run: Run, posted: Posted): void {
  if (run.isListening) signal(ctx, run, run.posted, posted);
  else ctx.set(heldKey(run.posted), posted);
  ctx.set<Run>("run", { ...run, posted: run.posted + 1 });
}

function signal(ctx: ObjectContext, { id }: Run, index: number, posted: Posted): void {
  ctx.invocation(InvocationIdParser.fromString(id)).signal<Posted>(commandSignal(index)).resolve(posted);
}

export async function listening(ctx: ObjectContext): Promise<Run | null> {
  const run = await ctx.get<Run>("run");
  if (!run || run.isListening) return run;
  for (let index = run.heldFrom ?? 1; index < run.posted; index++) {
    const held = await ctx.get<Posted>(heldKey(index));
    if (held) signal(ctx, run, index, held);
    ctx.clear(heldKey(index));
  }
  ctx.set<Run>("run", { ...run, isListening: true });
  return run;
}

/**
 * Replaces a run that still has work with a new run, and returns whether it did. A run that has not yet answered all the
 * commands that it was sent goes on. It is sent no more, so its next offer to end is accepted.
 */
export async function handOver(ctx: ObjectContext, run: Run, end: EndOffer | undefined): Promise<boolean> {
  const heldFrom = run.isListening ? run.posted : (run.heldFrom ?? 1);
  if (end?.handled !== heldFrom) {
    ctx.set<Run>("run", { ...run, isListening: false, heldFrom });
    return false;
  }
  await endRun(ctx, run, end);
  await startRun(ctx, { command: { type: "status" } });
  for (let index = heldFrom; index < run.posted; index++) {
    const held = await ctx.get<Posted>(heldKey(index));
    // Cleared first, because the new run may hold the command under the same key.
    ctx.clear(heldKey(index));
    // The command's idempotency key is looked up again, because its request may have settled while the command was held.
    if (held) await deliver(ctx, await ctx.get<Run>("run"), held);
  }
  return true;
}

export async function endRun(ctx: ObjectContext, run: Run, { saved, status }: EndOffer): Promise<void> {
  ctx.clear("run");
  for (let index = 0; index < run.savedParts; index++) ctx.clear(savedPartKey(index));
  // Nothing is stored for a conversation that has only been read, such as by `status`.
  const isUsed = saved.snapshot.conversation !== undefined || (await ctx.get("latest")) !== null;
  if (isUsed) save(ctx, saved);
  else ctx.clear("saved");
  // The status is cached only while requests wait. Otherwise a worker computes it, as its config or keys may have changed.
  if (saved.snapshot.open.length > 0 && status && status.phase !== "unavailable") ctx.set("status", status);
  else ctx.clear("status");
}

function save(ctx: ObjectContext, saved: Saved): void {
  const parts = inParts(saved).filter(isPart);
  for (const { index, text } of parts) ctx.set(savedPartKey(index), text);
  ctx.set<Saved | SavedInParts>("saved", parts.length > 0 ? { format: saved.format, parts: parts.length } : saved);
}
