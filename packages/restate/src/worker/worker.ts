import { once } from "node:events";
import { createServer, type ServerHttp2Session } from "node:http2";
import { isIPv6, type Socket } from "node:net";
import { parseInput, systemClock, type Troupe, TroupeError } from "@troupe/core";
import { atMost, parseCloseOptions } from "@troupe/core/engine-parts";
import type { Config } from "@troupe/troupe";
import { z } from "zod";
import { ingressUrlSchema, restateOptionsSchema } from "../client/ingress.ts";
import { serviceNames } from "../protocol.ts";
import { type RegisterOptions, register } from "./register.ts";
import { type CompanyOptions, WorkerRuntime } from "./runtime.ts";

export interface WorkerOptions extends CompanyOptions {
  /** The port to listen on. Default 9080; 0 picks a free port. */
  port?: number;
  /** The address to listen on. Default 127.0.0.1. An address other than loopback needs `identityKeys`. */
  host?: string;
  /** Restate's public request-identity keys (`publickeyv1_…`). Requests not signed with one of these keys are refused. */
  identityKeys?: string[];
}

export interface Worker {
  readonly url: string;
  /** Registers this worker as a deployment with Restate's admin API. */
  register(adminUrl: string, options?: RegisterOptions): Promise<void>;
  /** Subscribes to the telemetry of the conversations that run on this worker. */
  on: Troupe["on"];
  /** Refuses new work, and gives running work `graceMs` to finish. Unfinished work continues on another worker. */
  close(options?: { graceMs?: number }): Promise<void>;
}

const optionsSchema = z
  .strictObject({
    port: z.int().min(0).max(65_535).default(9080),
    host: z.string().min(1).default("127.0.0.1"),
    identityKeys: z.array(z.string().startsWith("publickeyv1_")).optional(),
    env: z.custom<CompanyOptions["env"]>().optional(),
    ingress: restateOptionsSchema.extend({ url: ingressUrlSchema }).optional(),
    allowStart: z.boolean().optional(),
    maxJournalEntries: z.int().min(10).optional(),
  })
  .refine(
    ({ host, identityKeys }) => ["127.0.0.1", "::1", "localhost"].includes(host) || identityKeys?.length,
    "whoever reaches a worker can run its agents, so a host other than loopback needs identityKeys",
  );

/** Serves a config's ensembles to Restate. A worker stores nothing, so you can run several and lose any of them. */
export async function startWorker(config: Config, options: WorkerOptions = {}): Promise<Worker> {
  const { port, host, identityKeys, ...shared } = parseInput(optionsSchema, options, "worker options");
  const { endpointOf } = await loadEndpoint();
  const runtime = await WorkerRuntime.create(config, shared);
  // With Node's default of 10 MB, one large message would make its connection refuse every new invocation.
  const server = createServer({ maxSessionMemory: 1024 });
  let closed: Promise<void> | undefined;
  const sessions = new Set<ServerHttp2Session>();
  const sockets = new Set<Socket>();
  server.on("session", (session) => sessions.add(session.once("close", () => sessions.delete(session))));
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  try {
    const endpoint = endpointOf(runtime, identityKeys);
    server.on("request", (request, response) => {
      // A closing worker refuses new runs, which Restate retries elsewhere. Its current runs still need the other handlers.
      if (closed && request.url.includes(`/${serviceNames.run}/`)) response.writeHead(503).end();
      else endpoint(request, response);
    });
    await once(server.listen(port, host), "listening");
  } catch (thrown) {
    await runtime.close();
    throw TroupeError.from(thrown, "invalid_config", `The worker cannot start on ${host}, port ${port}`);
  }

  const url = `http://${isIPv6(host) ? `[${host}]` : host}:${Object(server.address()).port}`;
  async function close(graceMs: number): Promise<void> {
    await atMost(systemClock, graceMs / 2, Promise.allSettled(runtime.liveHosts));
    // A step that began now might not finish in time, so the second half of the grace is for the steps under way.
    runtime.isDraining = true;
    await atMost(systemClock, graceMs / 2, Promise.allSettled(runtime.liveHosts));
    const ended = new Promise((resolve) => server.close(resolve));
    for (const connection of [...sessions, ...sockets]) connection.destroy();
    await ended;
    await runtime.close();
  }

  return {
    url,
    register: (adminUrl, given) => register(url, adminUrl, given),
    on: (event, listener) => runtime.telemetry.on(event, listener),
    async close(given) {
      closed ??= close(parseCloseOptions(given).graceMs);
      await closed;
    },
  };
}

async function loadEndpoint(): Promise<typeof import("./endpoint.ts")> {
  // Restate's SDK needs `Promise.withResolvers`, which Node 20 lacks.
  Object(Promise).withResolvers ??= () => {
    const settlers = {};
    const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
    return { promise, ...settlers };
  };
  try {
    return await import("./endpoint.ts");
  } catch (cause) {
    if (Object(cause).code !== "ERR_MODULE_NOT_FOUND") throw cause;
    const message = "A worker needs Restate's SDK. Run: npm install @restatedev/restate-sdk";
    throw new TroupeError("invalid_config", message, { cause });
  }
}
