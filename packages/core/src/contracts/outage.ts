import type { ErrorCode } from "../values/error.ts";

/** A provider whose circuit breaker is open, because its calls have been failing. */
export interface Outage {
  /** The provider's name in the config, or the URL of a member that has its own `baseUrl`. */
  provider: string;
  /** How the latest call failed. */
  code: ErrorCode;
  /** The HTTP status of that call, if the provider answered. */
  status?: number;
  /** When the first call failed, in milliseconds since 1970. */
  since: number;
  /** When the next call may test whether the provider is back. */
  retryAt: number;
  /** The turns that are waiting for the provider, over all ensembles. */
  waiting: number;
}
