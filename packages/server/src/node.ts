import type { IncomingMessage, ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";

/** A Node request listener that also works as Express middleware. Pass `body` if a framework has parsed it. */
export type NodeListener = (incoming: IncomingMessage, outgoing: ServerResponse, body?: unknown) => Promise<void>;

export function nodeListener(handle: (request: Request, incoming: IncomingMessage) => Promise<Response>): NodeListener {
  return async (incoming, outgoing, given) => {
    // The client disconnected during earlier middleware. No abort event will follow, so do not start any work.
    if (outgoing.destroyed || incoming.socket.destroyed) return;
    // Express passes its `next` function as the third argument, and puts the parsed body in `incoming.body`.
    const parsed = given === undefined || typeof given === "function" ? Reflect.get(incoming, "body") : given;
    if (incoming.readableEnded) restoreBody(incoming, parsed);
    const listener = getRequestListener((request) => handle(request, incoming), { overrideGlobalObjects: false });
    await listener(incoming, outgoing);
  };
}

/** Puts a body that a framework has consumed into `rawBody`, which Hono's adapter reads in place of the stream. */
function restoreBody(incoming: IncomingMessage, parsed: unknown): void {
  const isRaw = typeof parsed === "string" || parsed instanceof Uint8Array;
  const rawBody = Buffer.from(isRaw ? parsed : (JSON.stringify(parsed) ?? ""));
  if (parsed !== undefined || !("rawBody" in incoming)) Object.assign(incoming, { rawBody });
}
