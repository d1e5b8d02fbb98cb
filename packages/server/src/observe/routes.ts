import type { HostedTroupe } from "@troupe/troupe";
import { Hono } from "hono";
import { Failure, refusal } from "../failure.ts";
import type { Protocol, Routes } from "../protocol.ts";

/** The checks of liveness and readiness. A closing server sends 503 to both, before any route is reached. */
export function health(troupe: Pick<HostedTroupe, "whyUnready">): Protocol {
  const routes: Routes = new Hono();
  routes.get("/healthz", (c) => c.json({ status: "ok" }));
  routes.get("/readyz", async (c) => {
    const why = await troupe.whyUnready?.();
    // The route is public, and the reason may name a path or a host.
    if (why) throw new Failure(503, why.with({ message: "The server cannot take requests now. Its log says why." }));
    return c.json({ status: "ok" });
  });
  return { name: "health", paths: ["/healthz", "/readyz"], isPublic: true, routes };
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
