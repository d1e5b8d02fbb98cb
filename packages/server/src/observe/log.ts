import type { Troupe } from "@troupe/troupe";
import type { Call } from "../call.ts";

/** A log entry has only names, counts and codes: never a prompt, answer, error message, header or query. */
export interface LogEntry {
  time: string;
  level: "info" | "warn" | "error";
  event: "http" | "request.settled" | "agent.crashed" | "ensemble.halted";
  [field: string]: unknown;
}

export type Log = (entry: LogEntry) => void;

export interface FinishedCall {
  protocol: string;
  method: string;
  route: string;
  status: number;
  durationMs: number;
}

/** Returns a `Log` that writes each entry as one line of JSON. */
export function jsonLog(out: { write(text: string): unknown } = process.stderr): Log {
  return (entry) => void out.write(`${JSON.stringify(entry)}\n`);
}

function write(log: Log, level: LogEntry["level"], event: LogEntry["event"], fields: object): void {
  const attempt = async () => log({ time: new Date().toISOString(), level, event, ...fields });
  // A `log` function that throws or rejects must not fail the request.
  attempt().catch(() => {});
}

export function logCall(log: Log, { tenant, failure: ending, isEndless }: Call, finished: FinishedCall): void {
  // An endless call, such as the event feed, always ends by a disconnect or a shutdown, so neither is a failure.
  const failure = isEndless && ["cancelled", "stopped"].includes(ending?.error.code ?? "") ? undefined : ending;
  const status = failure?.status ?? finished.status;
  write(log, status >= 500 ? "error" : status >= 400 ? "warn" : "info", "http", {
    ...finished,
    durationMs: Math.round(finished.durationMs),
    tenant,
    error: failure?.error.code,
    thrown: failure?.cause instanceof Error ? stackOf(failure.cause) : undefined,
  });
}

/** Returns an error's name and stack frames. The message is removed, because it may contain user data. */
function stackOf({ name, message, stack = "" }: Error): string[] {
  const frames = stack.includes(message) ? stack.replace(message, "").split("\n") : [];
  return [name, ...frames.filter((line) => /^\s+at /.test(line)).map((line) => line.trim())];
}

/** Logs settled requests, crashes and halts. */
export function logTroupe(log: Log, on: Troupe["on"]): void {
  on("request.settled", (settled) => {
    const { ensemble, token, kind, tenant } = settled;
    if (kind === "nested") return;
    const [reply, error] = settled.status === "completed" ? [settled.reply] : [undefined, settled.error];
    const { usage, cost } = reply ?? error?.partial ?? {};
    const outcome = { error: error?.code, agent: error?.agent, durationMs: reply?.durationMs };
    const fields = { ensemble, token, kind, tenant, ...outcome, usage, costUsd: cost?.total };
    write(log, error ? "warn" : "info", "request.settled", fields);
  });
  on("agent.crashed", ({ ensemble, agent, tenant }) =>
    write(log, "error", "agent.crashed", { ensemble, agent, tenant }),
  );
  on("ensemble.halted", ({ ensemble, tenant }) => write(log, "warn", "ensemble.halted", { ensemble, tenant }));
}
