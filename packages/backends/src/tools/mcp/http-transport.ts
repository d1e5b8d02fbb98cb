import { type FetchLike, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import type { McpServer } from "./server.ts";

export function httpTransport(url: string, { options, host }: McpServer): StreamableHTTPClientTransport {
  const send: FetchLike = async (target, init) => {
    // A redirect would carry the headers, keys included, to wherever it points.
    const request = { ...init, redirect: "error" } as const;
    return fetch(target, Object.assign(request, { dispatcher: await host.dispatcher?.() }));
  };
  return new StreamableHTTPClientTransport(new URL(url), { fetch: send, requestInit: { headers: options.headers } });
}
