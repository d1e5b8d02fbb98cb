import { createEndpointHandler } from "@restatedev/restate-sdk";
import { repeatsKnownMs } from "../protocol.ts";
import type { Company } from "./company.ts";
import { conversation } from "./conversation.ts";
import { directoryOf } from "./directory.ts";
import { listing } from "./listing.ts";
import { runServiceOf } from "./run.ts";

/** What the SDK logs for each open invocation when its connection goes, as at every redeploy. */
const attemptEnded = /Premature close|Connection closed|write after end/;

export function endpointOf(
  company: Company,
  identityKeys: string[] | undefined,
): ReturnType<typeof createEndpointHandler> {
  return createEndpointHandler({
    services: [conversation, listing, runServiceOf(company), directoryOf(company)],
    identityKeys,
    defaultServiceOptions: {
      // Restate would pause an invocation after some minutes without a worker, until someone resumed it by hand.
      retryPolicy: { initialInterval: 100, maxInterval: 2000, maxAttempts: 2 ** 31 - 1 },
      journalRetention: 0,
      idempotencyRetention: repeatsKnownMs,
    },
    logger({ level, replaying, context }, message, cause) {
      // The SDK has only a warning for a handler that throws. That is retried without end, so someone has to hear of it.
      const hasThrown = level === "warn" && cause instanceof Error;
      const text = hasThrown ? `${context?.serviceName} is tried again. ${cause.message}` : String(message);
      if (!replaying && (hasThrown || level === "error") && !attemptEnded.test(text))
        company.telemetry.warn(undefined, `Restate: ${text}`);
    },
  });
}
