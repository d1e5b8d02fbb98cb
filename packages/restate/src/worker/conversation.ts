import {
  handlers,
  InvocationIdParser,
  type ObjectContext,
  type ObjectSharedContext,
  object,
  RestatePromise,
  rpc,
  type VirtualObjectDefinition,
} from "@restatedev/restate-sdk";
import type { Status } from "@troupe/core";
import { numberOf } from "@troupe/core/engine-parts";
import { placeOf, shardFor } from "../keys.ts";
import {
  type Answer,
  type Command,
  entryKeys,
  type Found,
  type HistoryPage,
  type Lookup,
  type Progress,
  serviceNames,
  type Watch,
} from "../protocol.ts";
import { internal, readOnly } from "./handler-options.ts";
import { numbersAfter } from "./history.ts";
import { inputs } from "./inputs.ts";
import { listingName } from "./listing.ts";
import { commandSignal, type Posted, type Report, type Saved } from "./messages.ts";
import * as records from "./records.ts";
import type { RunHandlers } from "./run.ts";

interface Run {
  id: string;
  /** How many commands it has been sent. */
  posted: number;
  /** Restate can drop a signal to an invocation that has not begun, so commands are held until its first report. */
  isListening: boolean;
}

type Watcher = Watch & { awakeable: string };
type PageRange = { after: number; limit: number };

/** Time enough for a stream's reader to catch up. */
const eventsKeptMs = 10 * 60_000;
const { exclusive, shared } = handlers.object;
const self = (ctx: ObjectSharedContext) => ctx.objectSendClient(conversationName, ctx.key);
const after = <Input>(delay: number) => rpc.sendOpts<Input>({ delay });

/** The handlers that workers call on a conversation's object. Written out, because they call each other. */
interface InternalHandlers {
  post(ctx: ObjectContext, posted: Posted): Promise<void>;
  report(ctx: ObjectContext, report: Report): Promise<boolean>;
  watch(ctx: ObjectContext, watcher: Watcher): Promise<void>;
  historyIndex(ctx: ObjectContext, page: PageRange): Promise<number[]>;
  wake(ctx: ObjectContext, at: number): Promise<void>;
  dropEvents(ctx: ObjectContext, number: number): Promise<void>;
  expire(ctx: ObjectContext, expiry: { token: string; retentionMs: number }): Promise<void>;
}

export const conversationName: VirtualObjectDefinition<typeof serviceNames.conversation, InternalHandlers> = {
  name: serviceNames.conversation,
};

/**
 * A conversation's state. Its exclusive handlers are all short, so that a cancel never queues behind a turn:
 * the work is done by a run, of which this object sees to it that there is at most one.
 * A report changes both the listings and the records. Every read begins under the lock, so that none gets in between.
 */
export const conversation = object({
  name: serviceNames.conversation,
  options: { enableLazyState: true },
  handlers: {
    call: shared(
      { input: inputs.commands },
      async (ctx: ObjectSharedContext, commands: Command[]): Promise<Answer[]> => {
        const answers = commands.map((command) => {
          const { id, promise } = ctx.awakeable<Answer>();
          self(ctx).post({ command, answerTo: id });
          return promise;
        });
        return RestatePromise.all(answers);
      },
    ),

    /** Returns when the request has settled, or, for a stream, has more events. */
    wait: shared(
      { ...readOnly, input: inputs.watch },
      async (ctx: ObjectSharedContext, watch: Watch): Promise<Progress> => {
        const { id, promise } = ctx.awakeable<Progress>();
        self(ctx).watch({ ...watch, awakeable: id });
        return promise;
      },
    ),

    find: exclusive(
      { ...readOnly, input: inputs.lookup },
      (ctx: ObjectContext, lookup: Lookup): Promise<Found> => records.find(ctx, lookup),
    ),

    /** Its entries never change, and are too many to read under the lock. */
    history: shared(
      { ...readOnly, input: inputs.page },
      async (ctx: ObjectSharedContext, { after, limit }: PageRange): Promise<HistoryPage> => {
        const numbers = await ctx.objectClient(conversationName, ctx.key).historyIndex({ after, limit: limit + 1 });
        return records.historyPage(ctx, numbers, limit);
      },
    ),

    historyIndex: exclusive(
      internal,
      (ctx: ObjectContext, { after, limit }: PageRange): Promise<number[]> => numbersAfter(ctx, after, limit),
    ),

    post: exclusive(internal, async (ctx: ObjectContext, { command, answerTo }: Posted): Promise<void> => {
      const run = await ctx.get<Run>("run");
      // Looking at a conversation that waits does not wake it.
      const status = !run && answerTo && command.type === "status" ? await ctx.get<Status>("status") : null;
      if (status && answerTo) return ctx.resolveAwakeable<Answer>(answerTo, { value: status });

      const key = "options" in command ? command.options?.idempotencyKey : undefined;
      const earlier = typeof key === "string" ? await records.settledUnder(ctx, key) : undefined;
      const posted = { command, answerTo, earlier };
      if (run) {
        if (run.isListening) signal(ctx, run, run.posted, posted);
        else ctx.set(heldKey(run.posted), posted);
        ctx.set<Run>("run", { ...run, posted: run.posted + 1 });
      } else {
        const input = { key: ctx.key, saved: (await ctx.get<Saved>("saved")) ?? undefined, first: posted };
        const id = await ctx.serviceSendClient<RunHandlers>({ name: serviceNames.run }).run(input).invocationId;
        ctx.set<Run>("run", { id, posted: 1, isListening: false });
      }
    }),

    /** Says whether the run may end. */
    report: exclusive(
      internal,
      async (
        ctx: ObjectContext,
        { listings, changes, events, answers, end, retentionMs }: Report,
      ): Promise<boolean> => {
        const run = await listening(ctx);
        const updates = listings.map(([listing, update]) => ctx.objectClient(listingName, listing).update(update));
        for (const [number, chunk] of events) await records.appendEvents(ctx, number, chunk);
        await records.change(ctx, changes);
        const settled = changes.flatMap((one) => ("row" in one && one.row.outcome ? one : []));
        for (const { row, wasStreamed } of settled) {
          if (wasStreamed) self(ctx).dropEvents(row.number, after(eventsKeptMs));
          if (retentionMs) self(ctx).expire({ token: row.token, retentionMs }, after(retentionMs));
        }
        // Whoever is answered must find the listings up to date.
        if (updates.length > 0) await RestatePromise.all(updates);
        for (const number of new Set([...events.map(([number]) => number), ...settled.map(({ row }) => row.number)]))
          await tellWatchers(ctx, number);
        for (const [awakeable, answer] of answers) ctx.resolveAwakeable(awakeable, answer);
        return end !== undefined && end.handled === run?.posted && (await endRun(ctx, end));
      },
    ),

    watch: exclusive(internal, async (ctx: ObjectContext, watcher: Watcher): Promise<void> => {
      if (await isAnswered(ctx, watcher)) return;
      const key = watchersKey(numberOf(watcher.token));
      ctx.set(key, [...((await ctx.get<Watcher[]>(key)) ?? []), watcher]);
    }),

    wake: exclusive(internal, async (ctx: ObjectContext, at: number): Promise<void> => {
      if ((await ctx.get<number>("wakeAt")) !== at) return;
      ctx.clear("wakeAt");
      self(ctx).post({ command: { type: "status" } });
    }),

    dropEvents: exclusive(
      internal,
      (ctx: ObjectContext, number: number): Promise<void> => records.dropEvents(ctx, number),
    ),

    expire: exclusive(
      internal,
      async (ctx: ObjectContext, expiry: { token: string; retentionMs: number }): Promise<void> => {
        const place = placeOf(ctx.key);
        const shard = shardFor("activity", place?.ensemble ?? "", ctx.key);
        const isUncollected = await ctx.objectClient(listingName, shard).has(entryKeys.told + expiry.token);
        if (isUncollected) self(ctx).expire(expiry, after(expiry.retentionMs));
        else if (place?.ephemeral && !(await ctx.get("run"))) ctx.clearAll();
        else await records.drop(ctx, numberOf(expiry.token));
      },
    ),
  },
});

const watchersKey = (number: number) => `watchers ${number}`;

const heldKey = (index: number) => `held ${index}`;

function signal(ctx: ObjectContext, { id }: Run, index: number, posted: Posted): void {
  ctx.invocation(InvocationIdParser.fromString(id)).signal<Posted>(commandSignal(index)).resolve(posted);
}

async function listening(ctx: ObjectContext): Promise<Run | null> {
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

async function isAnswered(ctx: ObjectContext, watcher: Watcher): Promise<boolean> {
  const progress = await records.progressOf(ctx, watcher);
  const isWaiting = progress.row?.outcome === null && progress.chunks.length === 0;
  if (!isWaiting) ctx.resolveAwakeable(watcher.awakeable, progress);
  return !isWaiting;
}

async function tellWatchers(ctx: ObjectContext, number: number): Promise<void> {
  const watchers = await ctx.get<Watcher[]>(watchersKey(number));
  if (!watchers) return;
  const waiting: Watcher[] = [];
  for (const watcher of watchers) if (!(await isAnswered(ctx, watcher))) waiting.push(watcher);
  if (waiting.length > 0) ctx.set(watchersKey(number), waiting);
  else ctx.clear(watchersKey(number));
}

async function endRun(ctx: ObjectContext, { saved, status, wake }: NonNullable<Report["end"]>): Promise<boolean> {
  ctx.clear("run");
  // A conversation that was only looked at leaves nothing behind.
  const isUsed = saved.snapshot.conversation !== undefined || (await ctx.get("latest")) !== null;
  if (isUsed) ctx.set("saved", saved);
  else ctx.clear("saved");
  // Any other status is a worker's to give, whose config and keys may have changed.
  if (saved.snapshot.open.length > 0 && status && status.phase !== "unavailable") ctx.set("status", status);
  else ctx.clear("status");
  await setAlarm(ctx, wake);
  return true;
}

/** Only one counts at a time, or each run would add to them. After one that is early, its run sets the next. */
async function setAlarm(ctx: ObjectContext, wake: NonNullable<Report["end"]>["wake"]): Promise<void> {
  if (!wake) return ctx.clear("wakeAt");
  if (((await ctx.get<number>("wakeAt")) ?? Infinity) <= wake.at) return;
  ctx.set("wakeAt", wake.at);
  self(ctx).wake(wake.at, after(wake.inMs));
}
