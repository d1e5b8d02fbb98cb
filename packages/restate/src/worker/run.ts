import { once } from "node:events";
import { type Context, RestatePromise, type ServiceDefinition, service } from "@restatedev/restate-sdk";
import { placeOf } from "../keys.ts";
import { format, serviceNames } from "../protocol.ts";
import type { Company } from "./company.ts";
import { conversationName } from "./conversation.ts";
import { startedSpecs } from "./directory.ts";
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

export interface RunHandlers {
  run(ctx: Context, input: RunInput): Promise<void>;
}

/** Works on one conversation until it is quiet. What it journals are its commands and the engine's commits. */
export const runServiceOf = (company: Company): ServiceDefinition<string, RunHandlers> =>
  service({
    name: serviceNames.run,
    options: {
      ingressPrivate: true,
      // Cancelling a run would strand every request in it; `cancel` is for one of them.
      explicitCancellation: true,
      // The server's own may be shorter than a heartbeat, and a slow model call would then be cut and repeated for good.
      inactivityTimeout: 3 * heartbeatMs,
    },
    handlers: { run: (ctx: Context, input: RunInput) => run(ctx, company, input) },
  });

async function run(ctx: Context, company: Company, { key, saved, first }: RunInput): Promise<void> {
  if (saved) assertReadable(saved);
  const place = placeOf(key) ?? { ensemble: "", conversation: "" };
  const state = new RunState(
    key,
    place,
    saved ? await whole(ctx, key, saved) : firstSaved(key, place, ctx.rand.uuidv4()),
  );
  // Journaled, because the worker that replays this may have another config.
  const config = await ctx.run("config", () => ({
    format,
    isDeclared: company.declares(place.ensemble),
    retentionMs: company.retentionMs,
  }));
  assertReadable(config);
  const { isDeclared, retentionMs } = config;
  const specs = isDeclared ? {} : await startedSpecs(ctx, company);

  // Made only when the journal has run out, so that a replay runs no engine.
  let host: Host | undefined;
  const { attemptCompletedSignal } = ctx.request();
  let unsent: Part[] = [];
  const nextCommit = () =>
    ctx.run("commit", async () => {
      attemptCompletedSignal.throwIfAborted();
      if (!host) {
        host = new Host({
          company,
          place,
          specs,
          tables: state.tables.copy(),
          streamed: state.streamed,
        });
        abandonWith(attemptCompletedSignal, host, company);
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
  let hasReported = false;
  for (;;) {
    const next = await RestatePromise.race([command, commit]);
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
      if ((!hasReported || hasNews(report)) && (await send(ctx, key, { ...report, retentionMs }))) return;
      hasReported = true;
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

/** Says whether the run may end. */
async function send(ctx: Context, key: string, report: Report): Promise<boolean> {
  for (const message of inParts(report)) if (await ctx.objectClient(conversationName, key).report(message)) return true;
  return false;
}

const hasNews = ({ listings, changes, events, answers, end }: Report): boolean =>
  end !== undefined || [listings, changes, events, answers].some((list) => list.length > 0);

/** Restate tries again, and so finds a newer worker if there is one. */
function assertReadable(written: { format: number }): void {
  if (written.format <= format) return;
  throw new Error(`A newer Troupe wrote this conversation, in format ${written.format}. Upgrade this worker.`);
}

/** Without this, a turn would run on beside its own repeat when Restate has given this attempt up. */
function abandonWith(attemptCompleted: AbortSignal, host: Host, { hosted }: Company): void {
  const gone = once(attemptCompleted, "abort")
    .then(() => host.abandon())
    .finally(() => hosted.delete(gone));
  hosted.add(gone);
}
