import type { Hono } from "hono";
import type { Call } from "./call.ts";
import type { Failure } from "./failure.ts";

/** A protocol's routes. A handler gets its `Call` from `c.env.call`, and reports an error by throwing. */
export type Routes = Hono<{ Bindings: { call: Call } }>;

/** One API that the server speaks, such as OpenAI's or MCP: a group of routes with its own error format. */
export interface Protocol {
  /** The protocol's name in logs and metrics. */
  name: string;
  /** Path prefixes that the protocol handles, including their errors and 404s. The longest matching prefix wins. */
  paths: readonly string[];
  /** A public protocol needs no token and cannot use `call.troupe`. Host and Origin are still checked. */
  isPublic?: boolean;
  /** The routes, declared with their full paths, such as `/v1/models`. */
  routes: Routes;
  /** Formats an error response's body. Default: `{error}`, as on the native routes. */
  errorBody?(failure: Failure): unknown;
}
