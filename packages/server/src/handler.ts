import type { IncomingMessage } from "node:http";
import { durationSchema, parseInput, replicasOf } from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import { z } from "zod";
import { Call } from "./call.ts";
import { tooLarge } from "./http/body.ts";
import { identify } from "./http/identity.ts";
import { OpenCalls } from "./http/open-calls.ts";
import { checkSource, preflight } from "./http/origin.ts";
import { createRouter, type Destination } from "./http/router.ts";
import { type NodeListener, nodeListener } from "./node.ts";
import { createObserver } from "./observe/observer.ts";
import { type HandlerOptions, handlerOptionsSchema } from "./options.ts";
import { protocolsWith } from "./protocols.ts";

export interface CloseOptions {
  /** How long open calls may go on. Default 0. */
  graceMs?: number;
  /** Closes the troupe before the calls, so that requests which the store can resume are not cancelled. */
  closeTroupe?: boolean;
}

/** A standard fetch handler. */
export interface Handler {
  (request: Request): Promise<Response>;
  /** The same handler as a listener for Node's `http`, Express and Fastify. */
  node: NodeListener;
  /** Refuses new calls, lets the open ones finish or fails them as `stopped`, and stops listening to the troupe. */
  close(options?: CloseOptions): Promise<void>;
}

const closeSchema = z.strictObject({ graceMs: durationSchema.default(0), closeTroupe: z.boolean().default(false) });

export const parseCloseOptions = (given: CloseOptions = {}) => parseInput(closeSchema, given, "options");

export function createHandler(troupe: HostedTroupe, options: HandlerOptions = {}): Handler {
  const settings = parseInput(handlerOptionsSchema, options, "server options", "invalid_config");
  const calls = new OpenCalls(settings.maxOpenCalls);
  const observer = createObserver(troupe, settings.log);
  const protocols = protocolsWith(() => observer.metrics.print(calls.size), replicasOf(troupe) !== undefined, troupe);
  const route = createRouter(protocols, settings.basePath);

  async function answer(call: Call, { protocol, dispatch }: Destination): Promise<Response> {
    const { request, incoming } = call;
    if (request.method === "OPTIONS") return preflight(request);
    calls.assertOpen();
    if (!protocol?.isPublic) {
      call.admitTo(troupe, await identify(request, incoming, settings));
      calls.add(call);
    }
    if (Number(request.headers.get("content-length")) > settings.maxBodyBytes) throw tooLarge(settings.maxBodyBytes);
    return observer.traced(request, () => dispatch(call));
  }

  async function handle(request: Request, incoming?: IncomingMessage): Promise<Response> {
    const call = new Call(request, incoming, settings);
    const destination = route(request);
    let cors: Record<string, string> = {};
    let response: Response;
    try {
      cors = checkSource(request, settings);
      response = await answer(call, destination);
    } catch (thrown) {
      const failure = call.fail(thrown);
      const body = destination.protocol?.errorBody?.(failure) ?? { error: failure.error };
      response = Response.json(body, { status: failure.status, headers: failure.headers });
    }
    for (const [name, value] of Object.entries(cors)) response.headers.set(name, value);
    response.headers.set("x-content-type-options", "nosniff");
    if (!response.headers.has("cache-control")) response.headers.set("cache-control", "no-store");
    const { status } = response;
    call.onEnd(() => observer.ended(call, destination, status));
    if (!call.isStreaming) call.end();
    return response;
  }

  async function close(given?: CloseOptions): Promise<void> {
    const { graceMs, closeTroupe } = parseCloseOptions(given);
    calls.stopAdmitting();
    try {
      if (closeTroupe) await troupe.close({ graceMs });
    } finally {
      await calls.finish(closeTroupe ? 1000 : graceMs);
      observer.close();
    }
  }

  return Object.assign((request: Request) => handle(request), { node: nodeListener(handle), close });
}
