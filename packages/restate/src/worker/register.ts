import { parseInput, TroupeError } from "@troupe/core";
import { z } from "zod";

export interface RegisterOptions {
  /** Where Restate finds the deployment: behind a balancer, the balancer. Default: the worker's own URL. */
  advertise?: string;
  /** Sent to the admin API. */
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
    // Handlers are the same for every config, so a deployment at this address may be replaced.
    body: JSON.stringify({ uri, force: true }),
    redirect: "error",
  }).catch((cause) => {
    throw new TroupeError("connection", `Restate's admin API at ${where} cannot be reached. Is the server running?`, {
      cause,
    });
  });
  const body = await response.text();
  if (response.ok) return;
  throw new TroupeError(
    "invalid_config",
    `${where} did not register ${uri} (${response.status}): ${body.slice(0, 500)}`,
    { status: response.status },
  );
}
