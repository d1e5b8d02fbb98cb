import type { Environment } from "../providers/schema.ts";
import { proxyFor, proxySettingsIn } from "./proxy.ts";

/** Bun replaces the package undici with a stub whose dispatchers cannot send, so there requests go through `fetch`. */
export const runsOnBun = process.versions.bun !== undefined;

/**
 * Bun's `fetch`, set up as undici is on Node. Left alone, it would give up on a model that thinks for five minutes,
 * and would take its proxy from the process's variables and not from the troupe's.
 */
export function bunFetch(env: Environment, url: string | URL, init?: RequestInit): Promise<Response> {
  const bunOptions = { timeout: false, proxy: proxyFor(new URL(url), proxySettingsIn(env)) ?? false };
  return fetch(url, { ...init, ...bunOptions });
}
