import { isIP } from "node:net";
import { refusal } from "../failure.ts";
import type { Settings } from "../options.ts";

/**
 * Rejects calls from other websites: cross-origin requests by their Origin header, and DNS rebinding by their Host
 * header. Returns the CORS headers for an allowed origin.
 */
export function checkSource(request: Request, { allowedHosts, allowedOrigins }: Settings): Record<string, string> {
  const { headers } = request;
  const host = (headers.get("host") ?? new URL(request.url).host).toLowerCase();
  if (!isAllowedHost(host, allowedHosts)) {
    const named = JSON.stringify(host.slice(0, 100));
    const message = `This server does not answer to the host ${named}. Add it to allowedHosts (--allow-host).`;
    throw refusal(403, "auth", message);
  }
  const origin = headers.get("origin");
  if (origin !== null && allowedOrigins.includes(origin)) {
    return {
      "access-control-allow-origin": origin,
      "access-control-allow-credentials": "true",
      "access-control-expose-headers": "retry-after, x-should-retry, x-troupe-ignored, mcp-session-id",
      vary: "origin",
    };
  }
  if (origin === null ? isForeignEmbed(headers) : !isOwnOrigin(origin, host)) {
    const message =
      "A web page from another origin may not call this server. Add it to allowedOrigins (--allow-origin).";
    throw refusal(403, "auth", message);
  }
  return {};
}

/** IP addresses are always allowed as the Host, because DNS rebinding needs a host name. */
function isAllowedHost(host: string, allowed: readonly string[]): boolean {
  const [, bracketed, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d+)?$/.exec(host) ?? [];
  if (isIP(bracketed ?? name ?? "")) return true;
  if (name === undefined) return false;
  const matches = (pattern: string) => (pattern.startsWith("*") ? name.endsWith(pattern.slice(1)) : name === pattern);
  return matches("localhost") || matches("*.localhost") || allowed.some(matches);
}

/** Accepts either scheme, because a proxy in front of the server may have terminated TLS. */
function isOwnOrigin(origin: string, host: string): boolean {
  return origin === `http://${host}` || origin === `https://${host}`;
}

/** Detects another site's image or script tag, which sends no Origin. Following a link is still allowed. */
function isForeignEmbed(headers: Headers): boolean {
  const site = headers.get("sec-fetch-site");
  return (site === "cross-site" || site === "same-site") && headers.get("sec-fetch-dest") !== "document";
}

export function preflight(request: Request): Response {
  const headers = {
    "access-control-allow-methods": "GET, POST, DELETE",
    "access-control-allow-headers": request.headers.get("access-control-request-headers") ?? "",
    "access-control-max-age": "600",
  };
  return new Response(null, { status: 204, headers });
}
