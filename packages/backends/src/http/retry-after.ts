import type { ProviderError } from "./provider-error.ts";
import type { HttpResponse } from "./transports.ts";

const spokenWait = /(?:retry|try again) (?:in|after) (?:(\d+)h)?(?:(\d+)m)?([\d.]+) ?(ms|s)/i;

/** How long the server asks us to wait. No wait at all, or a date gone by, is no reason to skip the backoff. */
export function retryAfterMs(response: HttpResponse, { message }: ProviderError, now: number): number | undefined {
  const header = response.header("retry-after") ?? "";
  return [
    Number.parseFloat(response.header("retry-after-ms") ?? ""),
    /^[\d.]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now,
    waitIn(message),
  ].find((ms) => Number.isFinite(ms) && ms > 0);
}

/** Gemini gives the wait in its error alone, and an error inside a stream has no headers of its own. */
function waitIn(message: string): number {
  const [, hours = 0, minutes = 0, amount = 0, unit] = spokenWait.exec(message) ?? [];
  return (Number(hours) * 60 + Number(minutes)) * 60_000 + Number(amount) * (unit === "ms" ? 1 : 1000);
}
