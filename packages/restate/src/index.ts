import { durationSchema, parseInput, systemClock, TroupeError } from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import { z } from "zod";
import { Cluster } from "./client/cluster.ts";
import { defaultReconnectMs, Ingress, type IngressOptions } from "./client/ingress.ts";
import { Names } from "./client/names.ts";

export { startWorker, type Worker, type WorkerOptions } from "./worker/worker.ts";

export type RestateOptions = IngressOptions;

const leastPatienceMs = 5000;

const optionsSchema = z.strictObject({
  url: z.url({ protocol: /^https?$/, error: "expected the URL of Restate's ingress, such as http://127.0.0.1:8080" }),
  headers: z.record(z.string(), z.string()).optional(),
  reconnectMs: durationSchema.optional(),
});

/** The `Troupe` interface over a Restate cluster on which workers are registered. It needs no SDK. */
export async function connectRestate(options: string | RestateOptions): Promise<HostedTroupe> {
  const checked = parseInput(optionsSchema, typeof options === "string" ? { url: options } : options, "options");
  // A wrong address should fail now, and at once.
  const probe = new Ingress({ ...checked, reconnectMs: 0 });
  const names = new Names();
  // Restate holds a call for as long as no worker takes it.
  const patience = new AbortController();
  const message = `Restate at ${new URL(checked.url).origin} is up, but no worker answers. Start one with: troupe worker`;
  const callOff = systemClock.after(Math.max(checked.reconnectMs ?? defaultReconnectMs, leastPatienceMs), () =>
    patience.abort(new TroupeError("connection", message)),
  );
  await names.list(probe, patience.signal).finally(() => {
    callOff();
    return probe.close();
  });
  return new Cluster(new Ingress(checked), undefined, names);
}
