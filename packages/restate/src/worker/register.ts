import { parseInput, TroupeError } from "@troupe/core";
import { z } from "zod";

export interface RegisterOptions {
  /** The URL at which Restate reaches the workers, such as a load balancer's. Default: this worker's own URL. */
  advertise?: string;
  /** Headers to send to Restate's admin API. */
  headers?: Record<string, string>;
}

const httpUrl = z.url({ protocol: /^https?$/, error: "expected a URL that begins with http:// or https://" });
const optionsSchema = z.strictObject({
  advertise: httpUrl.optional(),
  headers: z.record(z.string(), z.string()).optional(),
});

export async function register(workerUrl: string, adminUrl: string, options: RegisterOptions = {}): Promise<void> {
  const where = new URL(parseInput(httpUrl, adminUrl, "admin URL")).origin;
  const { advertise: uri = workerUrl, headers } = parseInput(optionsSchema, options, "options");
  const response = await fetch(`${adminUrl.replace(/\/$/, "")}/deployments`, {
    method: "POST",
    headers: { ...headers, "content-type": "application/json" },
    // Every config has the same handlers, so it is safe to replace a deployment that is registered at this URL.
    body: JSON.stringify({ uri, force: true }),
    redirect: "error",
  }).catch((cause) => {
    const message = `Restate's admin API at ${where} cannot be reached. Is the server running?`;
    throw new TroupeError("connection", message, { cause });
  });
  const body = await response.text();
  if (response.ok) return;
  const message = `${where} did not register ${uri} (${response.status}): ${body.slice(0, 500)}`;
  throw new TroupeError("invalid_config", message, { status: response.status });
}
