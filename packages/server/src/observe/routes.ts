import { Hono } from "hono";
import { refusal } from "../failure.ts";
import type { Protocol, Routes } from "../protocol.ts";

/** The health check. It always answers "ok", because a closing server sends 503 before any route is reached. */
export function health(): Protocol {
  const routes: Routes = new Hono();
  routes.get("/healthz", (c) => c.json({ status: "ok" }));
  return { name: "health", paths: ["/healthz"], isPublic: true, routes };
}

export function prometheus(print: () => Promise<string>): Protocol {
  const routes: Routes = new Hono();
  routes.get("/metrics", async (c) => {
    if (c.env.call.tenant !== undefined)
      throw refusal(403, "auth", "Metrics cover all tenants, so they are the owner's.");
    return c.body(await print(), 200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" });
  });
  return { name: "metrics", paths: ["/metrics"], routes };
}
