import { Hono } from "hono";
import type { Protocol, Routes } from "../protocol.ts";
import type { McpOverHttp } from "./http.ts";

export function mcpProtocol(): Protocol {
  let loaded: Promise<McpOverHttp> | undefined;
  const routes: Routes = new Hono();
  routes.post("/mcp", async ({ env }) => {
    loaded ??= import("./http.ts").then(({ McpOverHttp }) => new McpOverHttp());
    return (await loaded).answer(env.call);
  });
  return {
    name: "mcp",
    paths: ["/mcp"],
    routes,
    errorBody: ({ status, error, details }) => ({
      jsonrpc: "2.0",
      id: null,
      // JSON-RPC's codes for an invalid request, and for an error of the server's own.
      error: {
        code: status === 400 ? -32600 : -32000,
        message: error.message,
        data: { code: details.reason ?? error.code },
      },
    }),
  };
}
