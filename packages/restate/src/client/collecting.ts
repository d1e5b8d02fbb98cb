import { setMaxListeners } from "node:events";
import {
  type Drained,
  type Finished,
  type Outcome,
  type Polled,
  systemClock,
  TroupeError,
  type WaitOptions,
} from "@troupe/core";
import { drainedFrom, outcomeIn, whenGivenUp } from "@troupe/core/engine-parts";
import PQueue from "p-queue";
import { keyIn, shardFor } from "../keys.ts";
import { entryKeys, type Found, type Progress, serviceNames, type Told } from "../protocol.ts";
import { oldestFirst, type Scope } from "./scope.ts";

/** Limits the concurrent waits, so that draining thousands of tells does not open a socket for each. */
const waitsAtOnce = 32;

/** Runs `work` with a signal that aborts, with a `TroupeError`, when the caller gives up. */
export async function untilGivenUp<Result>(
  options: WaitOptions,
  subject: string,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const stopWatching = whenGivenUp(systemClock, options, subject, (error) => controller.abort(error));
  return work(controller.signal).finally(stopWatching);
}

export async function poll(scope: Scope, token: string): Promise<Polled> {
  const { row, issued } = await scope.at<Found>(token, "find", { token });
  if (!row) throw scope.unknown(token, issued);
  return row.outcome === null ? { token, status: "pending" } : { token, ...outcomeIn(token, row.outcome) };
}

export async function outcomeOf(scope: Scope, token: string, signal?: AbortSignal): Promise<Outcome> {
  const { row } = await scope.at<Progress>(token, "wait", { token }, signal);
  if (row?.outcome) return outcomeIn(token, row.outcome);
  throw scope.unknown(token, (await scope.at<Found>(token, "find", { token })).issued);
}

export async function inbox(scope: Scope, conversation: string | undefined, among?: Set<string>): Promise<Finished[]> {
  const told = await uncollected(scope, conversation);
  const finished = told.filter(({ settled, token }) => settled && (among?.has(token) ?? true));
  return claim(scope, await outcomesOf(scope, finished));
}

export async function drain(scope: Scope, conversation: string | undefined, options: WaitOptions): Promise<Drained> {
  const told = await uncollected(scope, conversation);
  const finished = await untilGivenUp(options, "The drain", (signal) => outcomesOf(scope, told, signal)).catch(
    (error) => {
      if (!(error instanceof TroupeError) || error.code !== "timeout") throw error;
    },
  );
  if (finished) return drainedFrom(await claim(scope, finished), 0);
  return drainedFrom(await inbox(scope, conversation, new Set(told.map(({ token }) => token))), 0);
}

async function uncollected(scope: Scope, conversation: string | undefined): Promise<Told[]> {
  const told = (await scope.activity<Told>(entryKeys.told)).map(([, entry]) => entry);
  const isWanted = ({ token }: Told) =>
    conversation === undefined ? scope.own(token) : keyIn(token) === scope.keyFor(conversation);
  return told.filter(isWanted).sort(oldestFirst);
}

async function outcomesOf(scope: Scope, told: Told[], signal?: AbortSignal): Promise<Finished[]> {
  if (signal) setMaxListeners(waitsAtOnce + 1, signal);
  const waits = told.map(({ token }) => async () => ({ token, ...(await outcomeOf(scope, token, signal)) }));
  return new PQueue({ concurrency: waitsAtOnce }).addAll(waits);
}

/** Marks tells as collected. Call this after fetching their results, so that a failure before then loses none. */
async function claim(scope: Scope, finished: Finished[]): Promise<Finished[]> {
  const shardOf = (token: string) => shardFor("activity", scope.ensemble, keyIn(token));
  const claims = [...new Set(finished.map(({ token }) => shardOf(token)))].map((shard) => {
    const keys = finished.flatMap(({ token }) => (shardOf(token) === shard ? entryKeys.told + token : []));
    return scope.ingress.write<string[]>(`${serviceNames.listing}/${shard}/claim`, keys);
  });
  const outcomes = await Promise.allSettled(claims);
  const claimed = new Set(outcomes.flatMap((outcome) => (outcome.status === "fulfilled" ? outcome.value : [])));
  // Claimed results must be returned even if another shard failed. That shard's results wait for the next call.
  const failure = outcomes.find((outcome) => outcome.status === "rejected");
  if (failure && claimed.size === 0) throw failure.reason;
  return finished.filter(({ token }) => claimed.has(entryKeys.told + token));
}
