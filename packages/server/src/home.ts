import { Hono } from "hono";
import { nativeErrorBody } from "./native/index.ts";
import type { Protocol, Routes } from "./protocol.ts";

/** What a browser finds at the mount path. It needs no token, so it says nothing about the troupe. */
export function home(): Protocol {
  const routes: Routes = new Hono();
  routes.get("/", (c) => c.text("Troupe is running. Its routes are described at openapi.json, below this address.\n"));
  return { name: "home", paths: ["/"], isPublic: true, routes, errorBody: nativeErrorBody };
}
