import { type FetchLike, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { bunFetch, runsOnBun } from "../../http/bun-fetch.ts";
import type { McpServer } from "./server.ts";

/** Redirects are followed within the origin only, since they carry the keys. Many servers redirect /mcp to /mcp/. */
export function httpTransport(url: string, { options, host }: McpServer): StreamableHTTPClientTransport {
  const send: FetchLike = async (target, init) =>
    runsOnBun
      ? bunFetch(host.env, target, init)
      : fetch(target, Object.assign({ ...init }, { dispatcher: await host.dispatcher?.() }));
  const requestInit = { headers: options.headers };
  return new StreamableHTTPClientTransport(new URL(url), { fetch: send, requestInit, redirectPolicy: "same-origin" });
}
