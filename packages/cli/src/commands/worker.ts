import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { TroupeError } from "@troupe/core";
import { startWorker } from "@troupe/restate";
import { usageError } from "../exit-code.ts";
import { restateHeaders } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { loadProject, type ProjectOptions } from "../project.ts";

interface Options extends ProjectOptions {
  port: number;
  host: string;
  register?: string;
  advertise?: string;
  restate?: string;
  identityKey?: string[];
  allowStart?: boolean;
  /** In seconds. */
  grace: number;
}

const maxWaitForRestateMs = 30_000;

export async function worker(options: Options, context: Context): Promise<void> {
  const { screen, signal } = context;
  const { port, host, register, advertise, identityKey: identityKeys, allowStart } = options;
  if (advertise !== undefined && register === undefined) throw usageError("--advertise goes with --register.");
  if (register !== undefined && advertise === undefined && ["0.0.0.0", "::"].includes(host))
    throw usageError(`Restate cannot call ${host}. Say where it finds this worker, with --advertise URL.`);
  const { config } = await loadProject(options, context);
  const headers = restateHeaders();
  const url = options.restate ?? (process.env.TROUPE_RESTATE || undefined);
  const graceMs = Math.round(options.grace * 1000);

  const ingress = url ? { url, headers } : undefined;
  const started = await startWorker(config, { port, host, identityKeys, allowStart, ingress });
  try {
    started.on("warning", ({ message }) => screen.warn(message));
    if (register !== undefined)
      await retryUntilReachable(() => started.register(register, { advertise, headers }), context);
    context.runUntilSignalled(graceMs);
    screen.print(started.url);
    if (!signal.aborted) await once(signal, "abort");
  } finally {
    await started.close({ graceMs });
  }
}

/** Retries `call` while Restate is unreachable, since scripts and Compose often start both at the same moment. */
async function retryUntilReachable(call: () => Promise<void>, { screen, signal }: Context): Promise<void> {
  const deadline = Date.now() + maxWaitForRestateMs;
  for (let tries = 1; ; tries++) {
    try {
      return await call();
    } catch (thrown) {
      if (!(thrown instanceof TroupeError && thrown.code === "connection") || Date.now() > deadline) throw thrown;
      if (tries === 1) screen.note(`${thrown.message} Trying for ${maxWaitForRestateMs / 1000} s.`);
    }
    await sleep(250, undefined, { signal });
  }
}
