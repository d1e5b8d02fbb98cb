import { type FetchLike, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { bunFetch, runsOnBun } from "../../http/bun-fetch.ts";
import type { McpServer } from "./server.ts";

/** A redirect carries the headers, keys included, so it may not leave the origin. Many servers move /mcp to /mcp/. */
export function httpTransport(url: string, { options, host }: McpServer): StreamableHTTPClientTransport {
  const send: FetchLike = async (target, init) =>
    runsOnBun
      ? bunFetch(host.env, target, init)
      : fetch(target, Object.assign({ ...init }, { dispatcher: await host.dispatcher?.() }));
  const requestInit = { headers: options.headers };
  return new StreamableHTTPClientTransport(new URL(url), { fetch: send, requestInit, redirectPolicy: "same-origin" });
}
