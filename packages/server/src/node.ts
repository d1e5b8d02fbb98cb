import type { IncomingMessage, ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";

/** A Node request listener, which is also Express middleware. `body` is what a framework's parser has already read. */
export type NodeListener = (incoming: IncomingMessage, outgoing: ServerResponse, body?: unknown) => Promise<void>;

export function nodeListener(handle: (request: Request, incoming: IncomingMessage) => Promise<Response>): NodeListener {
  return async (incoming, outgoing, given) => {
    // Its client left while other middleware had it, so nothing would ever cancel its work.
    if (outgoing.destroyed || incoming.socket.destroyed) return;
    // Express passes `next` here.
    const parsed = given === undefined || typeof given === "function" ? Reflect.get(incoming, "body") : given;
    if (incoming.readableEnded) restoreBody(incoming, parsed);
    const listener = getRequestListener((request) => handle(request, incoming), { overrideGlobalObjects: false });
    await listener(incoming, outgoing);
  };
}

/** The adapter reads `rawBody` in place of a stream that has been used up. */
function restoreBody(incoming: IncomingMessage, parsed: unknown): void {
  const isRaw = typeof parsed === "string" || parsed instanceof Uint8Array;
  const rawBody = Buffer.from(isRaw ? parsed : (JSON.stringify(parsed) ?? ""));
  if (parsed !== undefined || !("rawBody" in incoming)) Object.assign(incoming, { rawBody });
}
