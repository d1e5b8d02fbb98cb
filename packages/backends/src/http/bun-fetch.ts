import type { Environment } from "../providers/schema.ts";
import { proxyFor, proxySettingsIn } from "./proxy.ts";

/** Bun replaces the package undici with a stub whose dispatchers cannot send, so there requests go through `fetch`. */
export const runsOnBun = process.versions.bun !== undefined;

/**
 * Bun's `fetch`, configured like undici on Node. By default it would time out while a model thinks for five minutes,
 * and would take its proxy from the process's environment instead of the troupe's.
 */
export function bunFetch(env: Environment, url: string | URL, init?: RequestInit): Promise<Response> {
  const bunOptions = { timeout: false, proxy: proxyFor(new URL(url), proxySettingsIn(env)) ?? false };
  return fetch(url, { ...init, ...bunOptions });
}
