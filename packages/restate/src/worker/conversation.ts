import {
  handlers,
  type ObjectContext,
  type ObjectSharedContext,
  object,
  RestatePromise,
  rpc,
  type VirtualObjectDefinition,
} from "@restatedev/restate-sdk";
import type { Status } from "@troupe/core";
import { type Command, type CommandResult, numberOf } from "@troupe/core/engine-parts";
import { refOf, shardFor } from "../keys.ts";
import { entryKeys, type HistoryPage, type PageRange, type Progress, serviceNames, type Watch } from "../protocol.ts";
import { deliver, endRun, handOver, listening, type Run, savedPart } from "./current-run.ts";
import { inputs, internal, readOnly } from "./handler-options.ts";
import { numbersAfter } from "./history.ts";
import { listingName } from "./listing.ts";
import type { EndOffer, Posted, Report } from "./messages.ts";
import { assembledIn, type Part } from "./parts.ts";
import * as records from "./records.ts";
import { maxBytes, shortened, sizeOf } from "./sizes.ts";
import { addWatcher, tellWatchers, type Watcher } from "./watchers.ts";

type Expiry = { token: string; retentionMs: number };

/** How long a settled request's events are kept, so that a slow reader of its stream can catch up. */
const eventsKeptMs = 10 * 60_000;
const { exclusive, shared } = handlers.object;
const self = (ctx: ObjectSharedContext) => ctx.objectSendClient(conversationName, ctx.key);
const after = <Input>(delay: number) => rpc.sendOpts<Input>({ delay });

/** The handlers that only workers call. They call each other, so TypeScript cannot infer this type. */
interface InternalHandlers {
  post(ctx: ObjectContext, posted: Posted): Promise<void>;
  report(ctx: ObjectContext, report: Report | Part): Promise<boolean>;
  savedPart(ctx: ObjectSharedContext, index: number): Promise<string>;
  watch(ctx: ObjectContext, watcher: Watcher): Promise<void>;
  historyIndex(ctx: ObjectContext, page: PageRange): Promise<number[]>;
  wake(ctx: ObjectContext, at: number): Promise<void>;
  dropEvents(ctx: ObjectContext, number: number): Promise<void>;
  expire(ctx: ObjectContext, expiry: Expiry): Promise<void>;
}

export const conversationName: VirtualObjectDefinition<typeof serviceNames.conversation, InternalHandlers> = {
  name: serviceNames.conversation,
};

/**
 * The virtual object that holds a conversation's state. Turns run in a separate invocation, the run, and this object
 * starts at most one at a time. Its exclusive handlers are therefore short, and a cancel never queues behind a turn.
 * Every read begins under the object's lock, so no read sees a report applied to the listings but not to the records.
 */
export const conversation = object({
  name: serviceNames.conversation,
  options: { enableLazyState: true },
  handlers: {
    call: shared(
      { input: inputs.commands },
      async (ctx: ObjectSharedContext, commands: Command[]): Promise<CommandResult[]> => {
        const promised = commands.map((command) => {
          const { id, promise } = ctx.awakeable<CommandResult>();
          self(ctx).post({ command, answerTo: id });
          return promise;
        });
        const answers = await RestatePromise.all(promised);
        if (sizeOf(answers) <= maxBytes.message) return answers;
        return answers.map((answer) => shortened(answer, maxBytes.message / answers.length));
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

    find: exclusive({ ...readOnly, input: inputs.lookup }, records.find),

    /** Only the index is read under the lock. The entries never change, and reading them all would hold the lock too long. */
    history: shared(
      { ...readOnly, input: inputs.page },
      async (ctx: ObjectSharedContext, { after, limit }: PageRange): Promise<HistoryPage> => {
        const numbers = await ctx.objectClient(conversationName, ctx.key).historyIndex({ after, limit: limit + 1 });
        return records.historyPage(ctx, numbers, limit);
      },
    ),

    historyIndex: exclusive(internal, numbersAfter),

    post: exclusive(internal, async (ctx: ObjectContext, { command, answerTo }: Posted): Promise<void> => {
      const run = await ctx.get<Run>("run");
      // A conversation that only waits has a saved status, so `status` is answered without starting a run.
      const status = !run && answerTo && command.type === "status" ? await ctx.get<Status>("status") : null;
      if (status && answerTo) return ctx.resolveAwakeable<CommandResult>(answerTo, { value: status });
      await deliver(ctx, run, { command, answerTo });
    }),

    /** Applies a run's report, and returns whether the run may end. */
    report: exclusive(internal, async (ctx: ObjectContext, message: Report | Part): Promise<boolean> => {
      const report = await assembledIn(ctx, message);
      return report !== undefined && takeReport(ctx, report);
    }),

    savedPart: shared(internal, savedPart),

    watch: exclusive(internal, addWatcher),

    wake: exclusive(internal, async (ctx: ObjectContext, at: number): Promise<void> => {
      if ((await ctx.get<number>("wakeAt")) !== at) return;
      ctx.clear("wakeAt");
      self(ctx).post({ command: { type: "status" } });
    }),

    dropEvents: exclusive(internal, records.dropEvents),

    expire: exclusive(internal, async (ctx: ObjectContext, expiry: Expiry): Promise<void> => {
      const ref = refOf(ctx.key);
      const shard = shardFor("activity", ref?.ensemble ?? "", ctx.key);
      const isUncollected = await ctx.objectClient(listingName, shard).has(entryKeys.told + expiry.token);
      if (isUncollected) self(ctx).expire(expiry, after(expiry.retentionMs));
      else if (ref?.ephemeral && !(await ctx.get("run"))) ctx.clearAll();
      else await records.drop(ctx, numberOf(expiry.token));
    }),
  },
});

async function takeReport(ctx: ObjectContext, report: Report): Promise<boolean> {
  const { listings, changes, events, answers, end, handsOver, retentionMs } = report;
  const run = await (handsOver ? ctx.get<Run>("run") : listening(ctx));
  const updates = listings.map(([listing, update]) => ctx.objectClient(listingName, listing).update(update));
  for (const [number, chunk] of events) await records.appendEvents(ctx, number, chunk);
  await records.change(ctx, changes);
  const settled = changes.flatMap((one) => ("row" in one && one.row.outcome ? one : []));
  for (const { row, wasStreamed } of settled) {
    if (wasStreamed) self(ctx).dropEvents(row.number, after(eventsKeptMs));
    if (retentionMs) self(ctx).expire({ token: row.token, retentionMs }, after(retentionMs));
  }
  // The listings are updated before anyone is answered, so that a caller's next read sees its own change.
  if (updates.length > 0) await RestatePromise.all(updates);
  for (const number of new Set([...events.map(([number]) => number), ...settled.map(({ row }) => row.number)]))
    await tellWatchers(ctx, number);
  for (const [awakeable, answer] of answers) ctx.resolveAwakeable(awakeable, answer);
  if (handsOver && run) return handOver(ctx, run, end);
  if (!end || end.handled !== run?.posted) return false;
  await endRun(ctx, run, end);
  await scheduleWake(ctx, end.wake);
  return true;
}

/** Keeps only the earliest wake-up timer. If it fires before the current deadline, the run it starts sets another. */
async function scheduleWake(ctx: ObjectContext, wake: EndOffer["wake"]): Promise<void> {
  if (!wake) return ctx.clear("wakeAt");
  if (((await ctx.get<number>("wakeAt")) ?? Infinity) <= wake.at) return;
  ctx.set("wakeAt", wake.at);
  self(ctx).wake(wake.at, after(wake.inMs));
}
