import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { isIP } from "node:net";
import { messageOf, parseInput, TroupeError } from "@troupe/core";
import type { HostedTroupe } from "@troupe/troupe";
import { z } from "zod";
import { type CloseOptions, createHandler, parseCloseOptions } from "./handler.ts";
import type { HandlerOptions } from "./options.ts";
import { succeedsWithin } from "./within.ts";

export interface ServeOptions extends HandlerOptions {
  /** Default 4747. Port 0 picks a free port. */
  port?: number | undefined;
  /** Default 127.0.0.1. Any but a loopback address needs `token` or `authorize`. */
  host?: string | undefined;
}

export interface Server extends AsyncDisposable {
  url: string;
  /** Refuses new calls, gives open ones `graceMs`, fails the rest as `stopped`, and closes the port and every connection. */
  close(options?: CloseOptions): Promise<void>;
}

const addressSchema = z.object({
  port: z.int().min(0).max(65_535).default(4747),
  host: z
    .string()
    .min(1)
    .overwrite((host) => host.replace(/^\[(.*)\]$/, "$1"))
    .default("127.0.0.1"),
});

const isLoopback = (host: string) =>
  host === "localhost" || host === "::1" || (isIP(host) === 4 && /^127\./.test(host));

export async function serve(troupe: HostedTroupe, options: ServeOptions = {}): Promise<Server> {
  const { port: _, host: __, ...handlerOptions } = options;
  const { port, host } = parseInput(addressSchema, options, "server options", "invalid_config");
  if (!isLoopback(host) && options.token === undefined && !options.authorize) {
    throw new TroupeError(
      "invalid_config",
      `Listening on ${host} opens this machine's agents to others, so it needs a bearer token. Set TROUPE_TOKEN (the token option), or listen on 127.0.0.1.`,
    );
  }
  // On a network we cannot know our host names, so accept any. The token still stops a DNS-rebinding page.
  const anyName = !isLoopback(host) && options.token !== undefined;
  const allowedHosts = options.allowedHosts ?? (anyName ? ["*"] : isIP(host) ? [] : [host]);
  const handler = createHandler(troupe, { ...handlerOptions, allowedHosts });

  // Load balancers keep an idle connection for 60 s. Wait longer, so that they never reuse a connection we closed.
  const server = createServer({ keepAliveTimeout: 65_000 }, handler.node);
  const responses = new Set<ServerResponse>();
  server.on("request", (_request, response) => responses.add(response.once("close", () => responses.delete(response))));
  try {
    await once(server.listen({ port, host, backlog: 4096 }), "listening");
  } catch (thrown) {
    await handler.close();
    const why = Object(thrown).code === "EADDRINUSE" ? "the port is in use" : messageOf(thrown);
    const message = `Cannot listen on ${host}:${port}: ${why}. Choose another port or host; port 0 picks a free one.`;
    throw new TroupeError("invalid_config", message, { cause: thrown });
  }

  // Ignore errors in accepting a connection, such as running out of file descriptors, so the server keeps running.
  server.on("error", () => {});
  const closed = new Promise((resolve) => server.once("close", resolve));
  async function close(given?: CloseOptions): Promise<void> {
    const closeOptions = parseCloseOptions(given);
    // The port stays open during the grace, so that `/readyz` and new calls get a 503 that says to try again.
    server.prependListener("request", (_request, response) => response.setHeader("connection", "close"));
    server.closeIdleConnections();
    try {
      await handler.close(closeOptions);
    } finally {
      server.close();
      // Give the last responses a second to be sent before their connections are closed.
      await succeedsWithin(1000, Promise.allSettled([...responses].map((response) => once(response, "close"))));
      server.closeAllConnections();
      await closed;
    }
  }

  const bound = z.object({ port: z.int() }).parse(server.address());
  const reachable = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
  const base = (options.basePath ?? "").replace(/\/+$/, "");
  const url = `http://${isIP(reachable) === 6 ? `[${reachable}]` : reachable}:${bound.port}${base}`;
  return { url, close, [Symbol.asyncDispose]: () => close() };
}
