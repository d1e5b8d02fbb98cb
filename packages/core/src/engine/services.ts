import type { Peers } from "../behavior.ts";
import type { Clock } from "../clock.ts";
import type { Journal } from "../durable/journal.ts";
import type { OutputSpec } from "../output.ts";
import type { Telemetry } from "../telemetry.ts";
import type { Approvals } from "./approvals.ts";
import type { Deadlocks } from "./deadlocks.ts";
import type { Directory } from "./directory.ts";
import type { OutageWaits } from "./outage-waits.ts";
import type { Shutdowns } from "./shutdowns.ts";

/** What all the ensembles of one engine share. */
export interface Services {
  readonly clock: Clock;
  readonly telemetry: Telemetry;
  peersFor(tenant: string | undefined): Peers;
  readonly directory: Directory;
  readonly approvals: Approvals;
  readonly deadlocks: Deadlocks;
  readonly outageWaits: OutageWaits;
  readonly shutdowns: Shutdowns;
  describeOutput(output: OutputSpec): Record<string, unknown>;
  /** Only with a store. */
  journal?: Journal;
  turnsTaken: number;
  dispatchesPosted: number;
}
