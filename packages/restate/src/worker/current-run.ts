import { InvocationIdParser, type ObjectContext, type ObjectSharedContext } from "@restatedev/restate-sdk";
import { serviceNames } from "../protocol.ts";
import { commandSignal, type EndOffer, type Posted, type Saved, type SavedInParts } from "./messages.ts";
import { inParts, isPart } from "./parts.ts";
import type { RunHandlers } from "./run.ts";

// How a conversation's object starts a run, passes commands to it, and stores its final state for the next run.

export interface Run {
  id: string;
  /** How many commands the run has been sent. */
  posted: number;
  /** Set by the run's first report. Commands are held until then, since Restate can drop signals sent before a run begins. */
  isListening: boolean;
  /** The number of parts in the saved state that the run started from. They are cleared when the run ends. */
  savedParts: number;
}

const savedPartKey = (index: number) => `saved ${index}`;
const heldKey = (index: number) => `held ${index}`;

export async function startRun(ctx: ObjectContext, first: Posted): Promise<void> {
  const saved = (await ctx.get<Saved | SavedInParts>("saved")) ?? undefined;
  const id = await ctx.serviceSendClient<RunHandlers>({ name: serviceNames.run }).run({ key: ctx.key, saved, first })
    .invocationId;
  ctx.set<Run>("run", { id, posted: 1, isListening: false, savedParts: saved && "parts" in saved ? saved.parts : 0 });
}

export const savedPart = async (ctx: ObjectSharedContext, index: number): Promise<string> =>
  (await ctx.get<string>(savedPartKey(index))) ?? "";

export function pass(ctx: ObjectContext, run: Run, posted: Posted): void {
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
  for (let index = 1; index < run.posted; index++) {
    const held = await ctx.get<Posted>(heldKey(index));
    if (held) signal(ctx, run, index, held);
    ctx.clear(heldKey(index));
  }
  ctx.set<Run>("run", { ...run, isListening: true });
  return run;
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
