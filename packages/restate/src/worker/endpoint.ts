import { createEndpointHandler } from "@restatedev/restate-sdk";
import type { Company } from "./company.ts";
import { conversation } from "./conversation.ts";
import { directoryOf } from "./directory.ts";
import { listing } from "./listing.ts";
import { runServiceOf } from "./run.ts";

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
      idempotencyRetention: { minutes: 10 },
    },
    logger({ level, replaying }, message) {
      if (!replaying && level === "error") company.telemetry.warn(undefined, `Restate: ${message}`);
    },
  });
}
