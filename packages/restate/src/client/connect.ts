import { parseInput, systemClock, TroupeError } from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import { Cluster } from "./cluster.ts";
import { defaultReconnectMs, Ingress, ingressUrlSchema, type RestateOptions, restateOptionsSchema } from "./ingress.ts";
import { Names } from "./names.ts";

const leastPatienceMs = 5000;

/** The troupe that workers run behind Restate's ingress at `url`, such as `http://127.0.0.1:8080`. It needs no SDK. */
export async function connectRestate(url: string | URL, options: RestateOptions = {}): Promise<HostedTroupe> {
  const ingressUrl = parseInput(ingressUrlSchema, String(url), "URL");
  const checked = parseInput(restateOptionsSchema, options, "options");
  // A wrong address should fail now, and at once.
  const probe = new Ingress(ingressUrl, { ...checked, reconnectMs: 0 });
  const names = new Names();
  // Restate holds a call for as long as no worker takes it.
  const patience = new AbortController();
  const message = `Restate at ${new URL(ingressUrl).origin} is up, but no worker answers. Start one with: troupe worker`;
  const callOff = systemClock.after(Math.max(checked.reconnectMs ?? defaultReconnectMs, leastPatienceMs), () =>
    patience.abort(new TroupeError("connection", message)),
  );
  await names.list(probe, patience.signal).finally(() => {
    callOff();
    return probe.close();
  });
  return new Cluster(new Ingress(ingressUrl, checked), undefined, names);
}
