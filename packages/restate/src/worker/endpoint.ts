import { createEndpointHandler } from "@restatedev/restate-sdk";
import { repeatsKnownMs } from "../protocol.ts";
import { conversation } from "./conversation.ts";
import { directoryOf } from "./directory.ts";
import { listing } from "./listing.ts";
import { runServiceOf } from "./run.ts";
import type { WorkerRuntime } from "./runtime.ts";

/** The SDK logs these for each open invocation when its connection closes. Every redeploy does that, so they are ignored. */
const attemptEnded = /Premature close|Connection closed|write after end/;

export function endpointOf(
  runtime: WorkerRuntime,
  identityKeys: string[] | undefined,
): ReturnType<typeof createEndpointHandler> {
  return createEndpointHandler({
    services: [conversation, listing, runServiceOf(runtime), directoryOf(runtime)],
    identityKeys,
    defaultServiceOptions: {
      // By default Restate pauses an invocation after some minutes without a worker, until someone resumes it by hand.
      retryPolicy: { initialInterval: 100, maxInterval: 2000, maxAttempts: 2 ** 31 - 1 },
      journalRetention: 0,
      idempotencyRetention: repeatsKnownMs,
    },
    logger({ level, replaying, context }, message, cause) {
      // The SDK logs a handler's exception only as a warning. Restate retries the handler for ever, so it must be reported.
      const hasThrown = level === "warn" && cause instanceof Error;
      const text = hasThrown ? `${context?.serviceName} is tried again. ${cause.message}` : String(message);
      if (!replaying && (hasThrown || level === "error") && !attemptEnded.test(text))
        runtime.telemetry.warn(undefined, `Restate: ${text}`);
    },
  });
}
