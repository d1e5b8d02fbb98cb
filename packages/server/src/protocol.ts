import type { Hono } from "hono";
import type { Call } from "./call.ts";
import type { Failure } from "./failure.ts";

/** A route finds everything about its request in `c.env.call`, and fails by throwing. */
export type Routes = Hono<{ Bindings: { call: Call } }>;

/** A group of routes with its own form of errors. Each handler makes its own. */
export interface Protocol {
  /** For logs and metrics. */
  name: string;
  /** It answers for these paths and all below them, refusals and 404s included. The longest match wins. */
  paths: readonly string[];
  /** Needs no token and gets no troupe. Host and Origin are still checked. */
  isPublic?: boolean;
  /** With whole paths: `/v1/models`. */
  routes: Routes;
  /** Default: `{error}`, as on the native routes. */
  errorBody?(failure: Failure): unknown;
}
