import type { Troupe } from "@troupe/troupe";
import type { Call } from "../call.ts";
import type { Destination } from "../http/router.ts";
import { type Log, logCall, logTroupe } from "./log.ts";
import { Metrics } from "./metrics.ts";
import { hasGlobalTracer, traceTroupe, underCallersTrace } from "./tracing.ts";

/** Sets up a handler's metrics, logging and tracing. */
export function createObserver(troupe: Troupe, log: Log | undefined) {
  const unsubscribes: (() => void)[] = [];
  const on: Troupe["on"] = (event, listener) => {
    const unsubscribe = troupe.on(event, listener);
    unsubscribes.push(unsubscribe);
    return unsubscribe;
  };
  const metrics = new Metrics(troupe, on);
  if (log) logTroupe(log, on);
  let stopTracing: (() => void) | undefined;

  /** Runs `work` in the caller's trace. Tracing starts lazily, as an OpenTelemetry SDK can be registered any time. */
  function traced<Result>(request: Request, work: () => Result): Result {
    if (!hasGlobalTracer()) return work();
    // A cluster's events come late and reach every server, so spans made from them would be wrong. Its workers make them.
    if (!("hasRelayedTelemetry" in troupe)) stopTracing ??= traceTroupe(troupe);
    return underCallersTrace(request, work);
  }

  function ended(call: Call, { protocol, route }: Destination, status: number): void {
    const finished = {
      protocol: protocol?.name ?? "none",
      method: route === undefined ? "other" : call.request.method,
      route: route ?? "other",
      status,
      durationMs: performance.now() - call.arrivedAt,
    };
    metrics.count(finished);
    // Successful health checks and metric scrapes are not logged, because they would flood the log.
    const isRoutine = status === 200 && (route === "/healthz" || route === "/readyz" || route === "/metrics");
    if (log && !isRoutine) logCall(log, call, finished);
  }

  function close(): void {
    for (const unsubscribe of unsubscribes) unsubscribe();
    stopTracing?.();
  }

  return { metrics, traced, ended, close };
}
