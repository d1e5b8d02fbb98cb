// What the native routes and the client agree on. The client runs in browsers, so this imports types alone.
import type { TelemetryEvents } from "@troupe/core";

export type EventName = keyof TelemetryEvents;

const known = {
  "ensemble.started": true,
  "ensemble.stopped": true,
  "ensemble.halted": true,
  "request.accepted": true,
  "request.settled": true,
  "turn.started": true,
  "turn.event": true,
  "turn.finished": true,
  "agent.phase": true,
  "agent.crashed": true,
  "approval.requested": true,
  "approval.decided": true,
  warning: true,
} satisfies Record<EventName, true>;

export const isEventName = (name: string): name is EventName => Object.hasOwn(known, name);

export const eventNames = Object.keys(known).filter(isEventName);

/** The last event of a stream that fails. Browsers have taken the name `error` for their own. */
export const failureEvent = "failure";

/** A URL cannot have `.` or `..` as a segment, so such a name goes in the query, with this in its place. */
export const nameInQuery = "-";
