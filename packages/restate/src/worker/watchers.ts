import type { ObjectContext } from "@restatedev/restate-sdk";
import { numberOf } from "@troupe/core/engine-parts";
import type { Watch } from "../protocol.ts";
import * as records from "./records.ts";

// Watchers are the callers that wait for a request to settle, or for more of its events.

export type Watcher = Watch & { awakeable: string };

const watchersKey = (number: number) => `watchers ${number}`;

export async function addWatcher(ctx: ObjectContext, watcher: Watcher): Promise<void> {
  if (await isAnswered(ctx, watcher)) return;
  const key = watchersKey(numberOf(watcher.token));
  ctx.set(key, [...((await ctx.get<Watcher[]>(key)) ?? []), watcher]);
}

async function isAnswered(ctx: ObjectContext, watcher: Watcher): Promise<boolean> {
  const progress = await records.progressOf(ctx, watcher);
  const isWaiting = progress.row?.outcome === null && progress.chunks.length === 0;
  if (!isWaiting) ctx.resolveAwakeable(watcher.awakeable, progress);
  return !isWaiting;
}

export async function tellWatchers(ctx: ObjectContext, number: number): Promise<void> {
  const watchers = await ctx.get<Watcher[]>(watchersKey(number));
  if (!watchers) return;
  const waiting: Watcher[] = [];
  for (const watcher of watchers) if (!(await isAnswered(ctx, watcher))) waiting.push(watcher);
  if (waiting.length > 0) ctx.set(watchersKey(number), waiting);
  else ctx.clear(watchersKey(number));
}
