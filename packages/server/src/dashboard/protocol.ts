import type { PageAssets } from "@troupe/dashboard";
import { Hono } from "hono";
import type { Protocol, Routes } from "../protocol.ts";
import { documentOf, type PageDocument } from "./document.ts";

let assets: Promise<PageAssets> | undefined;

const loadAssets = async () => (await import("@troupe/dashboard")).pageAssets();

/** Serves the dashboard page at `/`. The page needs no token, so it must contain no data from the troupe. */
export function dashboard(hasReplicas: boolean): Protocol {
  let page: PageDocument | undefined;
  const routes: Routes = new Hono();
  routes.get("/", async (c) => {
    c.header("vary", "accept");
    // Ollama clients and load balancers request `/` only as a health check, so they get a short text.
    if (!c.req.header("accept")?.includes("text/html")) {
      return c.text("Troupe is running. Open this address in a browser, or read openapi.json below it.\n");
    }
    assets ??= loadAssets();
    page ??= documentOf(await assets, hasReplicas);
    const { html, headers } = page;
    return c.req.header("if-none-match") === headers.etag ? c.body(null, 304, headers) : c.body(html, 200, headers);
  });
  return { name: "dashboard", paths: ["/"], isPublic: true, routes };
}
