import type { Troupe } from "@troupe/troupe";
import type { Call } from "../call.ts";
import type { Destination } from "../http/router.ts";
import { type Log, logCall, logTroupe } from "./log.ts";
import { Metrics } from "./metrics.ts";
import { hasGlobalTracer, traceTroupe, underCallersTrace } from "./tracing.ts";

/** Owns a handler's metrics, logging and tracing. */
export class Observer {
  readonly metrics: Metrics;
  readonly #troupe: Troupe;
  readonly #log: Log | undefined;
  readonly #unsubscribes: (() => void)[] = [];
  #stopTracing: (() => void) | undefined;

  constructor(troupe: Troupe, log: Log | undefined) {
    const on: Troupe["on"] = (event, listener) => {
      const unsubscribe = troupe.on(event, listener);
      this.#unsubscribes.push(unsubscribe);
      return unsubscribe;
    };
    this.metrics = new Metrics(troupe, on);
    this.#troupe = troupe;
    this.#log = log;
    if (log) logTroupe(log, on);
  }

  /** Runs `work` in the caller's trace. Tracing starts lazily, as an OpenTelemetry SDK can be registered any time. */
  traced<Result>(request: Request, work: () => Result): Result {
    if (!hasGlobalTracer()) return work();
    this.#stopTracing ??= traceTroupe(this.#troupe);
    return underCallersTrace(request, work);
  }

  ended(call: Call, { protocol, route }: Destination, status: number): void {
    const finished = {
      protocol: protocol?.name ?? "none",
      method: route === undefined ? "other" : call.request.method,
      route: route ?? "other",
      status,
      durationMs: performance.now() - call.arrivedAt,
    };
    this.metrics.count(finished);
    // Successful health checks and metric scrapes are not logged, because they would flood the log.
    const isRoutine = status === 200 && (route === "/healthz" || route === "/metrics");
    if (this.#log && !isRoutine) logCall(this.#log, call, finished);
  }

  close(): void {
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    this.#stopTracing?.();
  }
}
