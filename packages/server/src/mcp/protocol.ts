import { Hono } from "hono";
import type { Failure } from "../failure.ts";
import type { Protocol, Routes } from "../protocol.ts";
import type { McpOverHttp } from "./http.ts";

export function mcp(): Protocol {
  let loaded: Promise<McpOverHttp> | undefined;
  const routes: Routes = new Hono();
  routes.post("/mcp", async ({ env }) => {
    loaded ??= import("./http.ts").then(({ McpOverHttp }) => new McpOverHttp());
    return (await loaded).answer(env.call);
  });
  return { name: "mcp", paths: ["/mcp"], routes, errorBody };
}

const rpcCodes = { parseError: -32700, invalidRequest: -32600, internalError: -32603 };

/** A JSON-RPC error without `id`. The request has not been read yet, and MCP does not allow `id: null`. */
function errorBody({ status, error, details: { reason } }: Failure) {
  const byStatus = status >= 500 || status === 429 ? rpcCodes.internalError : rpcCodes.invalidRequest;
  const code = reason === "invalid_json" ? rpcCodes.parseError : byStatus;
  return { jsonrpc: "2.0", error: { code, message: error.message, data: { code: reason ?? error.code } } };
}
