import { once } from "node:events";
import { type Context, RestatePromise, type ServiceDefinition, service } from "@restatedev/restate-sdk";
import { refOf } from "../keys.ts";
import { format, serviceNames } from "../protocol.ts";
import { conversationName } from "./conversation.ts";
import { startedSpecs } from "./directory.ts";
import { publish } from "./feed.ts";
import { Host, heartbeatMs } from "./host.ts";
import {
  type Batch,
  commandSignal,
  type Posted,
  type Report,
  type RunInput,
  type Saved,
  type SavedInParts,
} from "./messages.ts";
import { Assembly, inParts, type Part } from "./parts.ts";
import { firstSaved, RunState } from "./run-state.ts";
import type { WorkerRuntime } from "./runtime.ts";
import { maxBytes, sizeOf } from "./sizes.ts";

export interface RunHandlers {
  run(ctx: Context, input: RunInput): Promise<void>;
}

/** The service that runs one conversation until it is idle, or its journal of commands and commits is full. */
export const runServiceOf = (runtime: WorkerRuntime): ServiceDefinition<string, RunHandlers> =>
  service({
    name: serviceNames.run,
    options: {
      ingressPrivate: true,
      // Cancelling a run in Restate would leave all its requests unfinished. Troupe's `cancel` ends a single request.
      explicitCancellation: true,
      // The server's default may be shorter than a heartbeat. A slow model call would then be aborted and retried for ever.
      inactivityTimeout: 3 * heartbeatMs,
    },
    handlers: { run: (ctx: Context, input: RunInput) => run(ctx, runtime, input) },
  });

async function run(ctx: Context, runtime: WorkerRuntime, { key, saved, first }: RunInput): Promise<void> {
  if (saved) assertReadable(saved);
  const ref = refOf(key) ?? { ensemble: "", conversation: "" };
  const initial = saved ? await whole(ctx, key, saved) : firstSaved(key, ref, ctx.rand.uuidv4());
  const state = new RunState(key, ref, initial);
  // Journaled, because the worker that replays this may have another config.
  const config = await ctx.run("config", () => ({
    format,
    isDeclared: runtime.declares(ref.ensemble),
    retentionMs: runtime.retentionMs,
  }));
  assertReadable(config);
  const { isDeclared, retentionMs } = config;
  const specs = isDeclared ? {} : await startedSpecs(ctx, runtime);

  const journal = { entries: 0, bytes: 0 };
  const fullness = () => Math.max(journal.entries / runtime.maxJournalEntries, journal.bytes / maxBytes.journal);

  // The host is created by the first commit that is not in the journal, so a replay never runs the engine.
  let host: Host | undefined;
  const { attemptCompletedSignal } = ctx.request();
  let unsent: Part[] = [];
  const nextCommit = () =>
    ctx.run("commit", async () => {
      attemptCompletedSignal.throwIfAborted();
      if (!host) {
        const { tables, streamed, turns } = state;
        host = new Host({ runtime, ref, specs, tables: tables.copy(), streamed, turns, fullness });
        abandonWith(attemptCompletedSignal, host, runtime);
        for (const posted of state.pending) host.feed(posted);
      }
      const left = unsent.shift();
      if (left) return left;
      const [message, ...rest] = inParts(await host.nextBatch());
      unsent = rest;
      return message;
    });

  const nextCommand = () => ctx.signal<Posted>(commandSignal(state.received));
  state.receive(first);
  let command: RestatePromise<Posted> = nextCommand();
  let commit: RestatePromise<Batch | Part> = nextCommit();
  const assembly = new Assembly<Batch>();
  // The object holds commands before the first report and during a handover. Any other report makes it send them.
  let areCommandsHeld = true;
  for (;;) {
    const next = await RestatePromise.race([command, commit]);
    journal.entries++;
    journal.bytes += sizeOf(next);
    if ("command" in next) {
      state.receive(next);
      host?.feed(next);
      command = nextCommand();
      continue;
    }
    const batch = assembly.add(next);
    if (batch) {
      host?.journaled();
      const report = state.take(batch);
      const hasEnded = (areCommandsHeld || hasNews(report)) && (await send(ctx, key, { ...report, retentionMs }));
      // Published after the report, so that a listener that reads the cluster finds what the event told of.
      publish(ctx, key, batch.telemetry ?? []);
      if (hasEnded) return;
      areCommandsHeld = report.handsOver === true;
    }
    commit = nextCommit();
  }
}

async function whole(ctx: Context, key: string, saved: Saved | SavedInParts): Promise<Saved> {
  if (!("parts" in saved)) return saved;
  let json = "";
  for (let index = 0; index < saved.parts; index++)
    json += await ctx.objectClient(conversationName, key).savedPart(index);
  return JSON.parse(json);
}

/** Sends a report to the conversation's object, and returns whether the run may end. */
async function send(ctx: Context, key: string, report: Report): Promise<boolean> {
  for (const message of inParts(report)) if (await ctx.objectClient(conversationName, key).report(message)) return true;
  return false;
}

const hasNews = ({ listings, changes, events, answers, end, handsOver }: Report): boolean =>
  end !== undefined || handsOver || [listings, changes, events, answers].some((list) => list.length > 0);

/** Throws for state in a newer format. Restate then retries, and may reach a newer worker. */
function assertReadable(written: { format: number }): void {
  if (written.format <= format) return;
  throw new Error(`A newer Troupe wrote this conversation, in format ${written.format}. Upgrade this worker.`);
}

/** Stops the host when Restate ends this attempt. Otherwise a turn would keep running beside its own retry. */
function abandonWith(attemptCompleted: AbortSignal, host: Host, { liveHosts }: WorkerRuntime): void {
  const gone = once(attemptCompleted, "abort")
    .then(() => host.abandon())
    .finally(() => liveHosts.delete(gone));
  liveHosts.add(gone);
}
