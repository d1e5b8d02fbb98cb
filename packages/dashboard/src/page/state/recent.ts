import { signal } from "@preact/signals";
import type { Cost, RequestRecord, TelemetryEvents } from "troupe/client";
import { excerptOf, tokensOf } from "../format.ts";
import { findTurnsIn, replaceTurns } from "./activity.ts";
import { coalesce } from "./coalesce.ts";
import { troupe } from "./session.ts";

type RequestState = "pending" | "completed" | "cancelled" | "failed";

/** One row of a list of requests. The turns, the full prompt and the reply are left out to save memory. */
export interface Summary {
  ensemble: string;
  token: string;
  excerpt: string;
  acceptedAt: number;
  state: RequestState;
  code?: string;
  durationMs?: number;
  tokens?: number;
  cost?: Cost | null;
}

/** Counts an ensemble's failures among its latest requests when the page connected, and all requests settled since. */
export interface Failures {
  settled: number;
  failed: number;
  lastToken?: string;
}

export const recentLimit = 20;

const kept = new Map<string, Summary[]>();
const counts = new Map<string, Failures>();
/** For each list being fetched, the outcomes that arrived meanwhile. The list may still show those requests as open. */
const settledMeanwhile = new Set<Map<string, Partial<Summary>>>();

/** Each ensemble's latest requests, newest first. */
export const recent = signal<ReadonlyMap<string, Summary[]>>(new Map());

export const failures = signal<ReadonlyMap<string, Failures>>(new Map());

const publish = coalesce(250, () => {
  recent.value = new Map(kept);
  failures.value = new Map(counts);
});

function countOutcome(ensemble: string, token: string, state: RequestState): void {
  const { settled, failed, lastToken } = counts.get(ensemble) ?? { settled: 0, failed: 0 };
  if (state === "failed") counts.set(ensemble, { settled: settled + 1, failed: failed + 1, lastToken: token });
  else counts.set(ensemble, { settled: settled + 1, failed, lastToken });
}

function outcomeOf(request: RequestRecord | TelemetryEvents["request.settled"]) {
  if (request.status === "pending") return { state: "pending" } as const;
  if (request.status === "completed") {
    const { durationMs, usage, cost } = request.reply;
    return { state: "completed", durationMs, tokens: tokensOf(usage), cost } as const;
  }
  const { code, partial } = request.error;
  const state = code === "cancelled" ? code : "failed";
  return { state, code, tokens: partial && tokensOf(partial.usage), cost: partial?.cost } as const;
}

export function summaryOf(ensemble: string, record: RequestRecord): Summary {
  const { token, prompt, acceptedAt } = record;
  return { ensemble, token, excerpt: excerptOf(prompt), acceptedAt, ...outcomeOf(record) };
}

export function requestAccepted({ ensemble, token, prompt }: TelemetryEvents["request.accepted"]): void {
  const summary: Summary = { ensemble, token, excerpt: excerptOf(prompt), acceptedAt: Date.now(), state: "pending" };
  const others = (kept.get(ensemble) ?? []).filter((other) => other.token !== token);
  kept.set(ensemble, [summary, ...others.slice(0, recentLimit - 1)]);
  publish();
}

export function requestSettled(event: TelemetryEvents["request.settled"]): void {
  const outcome = outcomeOf(event);
  const wasRead = kept.get(event.ensemble)?.some(({ token, state }) => token === event.token && state !== "pending");
  if (!wasRead) countOutcome(event.ensemble, event.token, outcome.state);
  for (const outcomes of settledMeanwhile) outcomes.set(event.token, outcome);
  const settle = (summary: Summary) => (summary.token === event.token ? { ...summary, ...outcome } : summary);
  kept.set(event.ensemble, (kept.get(event.ensemble) ?? []).map(settle));
  publish();
}

/** Reloads the latest requests, one ensemble at a time, so that connections stay free for the user's actions. */
export const reloadRecent = coalesce(0, async () => {
  kept.clear();
  try {
    for (const name of await troupe.list()) await load(name);
  } catch {
    // The connection banner already reports the failure, and the lists are read again on reconnecting.
  }
  publish();
});

/** Brings the lists up to date where events may be missing. Failures are then counted among the listed requests alone. */
export const pollRecent = coalesce(0, async () => {
  try {
    const names = await troupe.list();
    for (const name of kept.keys()) if (!names.includes(name)) kept.delete(name);
    for (const name of names) if (await mayHaveChanged(name)) await replace(name);
  } catch {
    // The next poll tries again, and the ensembles' own poll reports the failure.
  }
  publish();
});

/** The newest token in each ensemble's last whole list, if that list had no open request. */
const newestWhenQuiet = new Map<string, string | undefined>();

/** Records hold whole prompts and replies, so only one is read of an ensemble that was quiet. */
async function mayHaveChanged(name: string): Promise<boolean> {
  if (!newestWhenQuiet.has(name)) return true;
  const newest = (await troupe.requests(name, { limit: 1 })).items[0]?.token;
  return newest !== newestWhenQuiet.get(name) || newest !== kept.get(name)?.[0]?.token;
}

async function replace(name: string): Promise<void> {
  const { items } = await troupe.requests(name, { limit: recentLimit });
  const read = items.map((record) => summaryOf(name, record));
  kept.set(name, read);
  replaceTurns(name, items);
  counts.delete(name);
  for (const { token, state } of read.toReversed()) if (state !== "pending") countOutcome(name, token, state);
  if (read.some(({ state }) => state === "pending")) newestWhenQuiet.delete(name);
  else newestWhenQuiet.set(name, read[0]?.token);
}

async function load(name: string): Promise<void> {
  const outcomes = new Map<string, Partial<Summary>>();
  settledMeanwhile.add(outcomes);
  counts.delete(name);
  const reading = troupe.requests(name, { limit: recentLimit });
  const { items } = await reading.finally(() => settledMeanwhile.delete(outcomes));
  for (const record of items) if (!outcomes.has(record.token)) findTurnsIn(name, record);
  const read = items.map((record) => ({ ...summaryOf(name, record), ...outcomes.get(record.token) }));
  for (const { token, state } of read.toReversed()) {
    if (state !== "pending" && !outcomes.has(token)) countOutcome(name, token, state);
  }
  const heard = kept.get(name) ?? [];
  const overlap = heard.findIndex(({ token }) => read.some((summary) => summary.token === token));
  kept.set(name, [...(overlap < 0 ? heard : heard.slice(0, overlap)), ...read].slice(0, recentLimit));
}
