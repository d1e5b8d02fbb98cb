import { createTroupe } from "troupe";
import { serve } from "troupe/server";
import { onTestFinished } from "vitest";
import { staleConnectionsGone } from "./raw-http.ts";

/** A troupe behind a real server on loopback, both closed when the test ends. */
export async function served(config, options = {}) {
  await staleConnectionsGone();
  const troupe = await createTroupe(config, { env: {} });
  const server = await serve(troupe, { port: 0, ...options });
  onTestFinished(() => server.close({ closeTroupe: true }));
  const post = (path, body = {}, init = {}) =>
    fetch(server.url + path, { method: "POST", body: JSON.stringify(body), ...init });
  return { troupe, server, url: server.url, post };
}
