import type { TelemetryEvents } from "@troupe/core";
import { jsonText } from "@troupe/core/engine-parts";
import type { FeedEvent } from "../protocol.ts";
import { maxBytes, shortened } from "./sizes.ts";

/** Encodes an event for the feed. A tool's input is left out and never shortened, since a listener may approve the call. */
export function feedEventOf<Name extends keyof TelemetryEvents>(name: Name, event: TelemetryEvents[Name]): FeedEvent {
  const json = jsonText(event);
  if (Buffer.byteLength(json) <= maxBytes.telemetry) return { name, json };
  const plain = JSON.parse(json);
  if ("input" in plain) plain.input = "[A large input is left out. Read it with approvals().]";
  return { name, json: JSON.stringify(shortened(plain, maxBytes.telemetry)) };
}
