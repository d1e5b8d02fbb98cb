// It imports no code, so that a browser's client can use it without the engine.
import type { TelemetryEvents } from "./telemetry.ts";

type Name = keyof TelemetryEvents;

/** Keys of a record, so that the compiler knows when one is missing. */
const names: Record<Name, true> = {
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
};

export const telemetryNames = Object.keys(names) as readonly Name[];
