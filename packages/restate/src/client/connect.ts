import { parseInput, systemClock, TroupeError } from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import { Cluster } from "./cluster.ts";
import { defaultReconnectMs, Ingress, ingressUrlSchema, type RestateOptions, restateOptionsSchema } from "./ingress.ts";
import { Names } from "./names.ts";

const minTimeoutMs = 5000;

/** Connects to the workers behind Restate's ingress at `url`, such as `http://127.0.0.1:8080`. Needs no Restate SDK. */
export async function connectRestate(url: string | URL, options: RestateOptions = {}): Promise<HostedTroupe> {
  const ingressUrl = parseInput(ingressUrlSchema, String(url), "URL");
  const checked = parseInput(restateOptionsSchema, options, "options");
  // The first call is not retried, so that a wrong address fails at once.
  const probe = new Ingress(ingressUrl, { ...checked, reconnectMs: 0 });
  const names = new Names();
  // Restate holds a call until a worker takes it, so without a timeout this would hang when no worker runs.
  const timeout = new AbortController();
  const message = `Restate at ${new URL(ingressUrl).origin} is up, but no worker answers. Start one with: troupe worker`;
  const cancelTimer = systemClock.after(Math.max(checked.reconnectMs ?? defaultReconnectMs, minTimeoutMs), () =>
    timeout.abort(new TroupeError("connection", message)),
  );
  await names.list(probe, timeout.signal).finally(() => {
    cancelTimer();
    return probe.close();
  });
  return new Cluster(new Ingress(ingressUrl, checked), undefined, names);
}
