import type { Peers } from "../behavior.ts";
import { type Clock, systemClock } from "../clock.ts";
import type { EnsembleDefinition } from "../definition.ts";
import { Durability, type DurableOptions } from "../durable/durability.ts";
import type { OutputSpec } from "../output.ts";
import { Telemetry } from "../telemetry.ts";
import type { HostedTroupe } from "../troupe.ts";
import { Approvals } from "./approvals.ts";
import { Deadlocks } from "./deadlocks.ts";
import { Directory } from "./directory.ts";
import { FrontDesk } from "./front-desk.ts";
import { Hosting } from "./hosting.ts";
import { Lifecycle, type LifecycleOptions } from "./lifecycle.ts";
import { OutageWaits } from "./outage-waits.ts";
import type { Services } from "./services.ts";
import { Shelves } from "./shelf.ts";
import { Shutdowns } from "./shutdowns.ts";

export interface EngineOptions<Spec> extends LifecycleOptions<Spec> {
  clock?: Clock;
  /** The JSON Schema of a request's `output`. It throws if that is no schema. */
  describeOutput(output: OutputSpec): Record<string, unknown>;
  /** Said after the name of an ensemble that there is not. */
  notFoundHint?: string;
  durable?: DurableOptions<Spec>;
  /** Whom behaviors reach by `ask`, `tell` and `notify`. Default: this engine. */
  peersFor?(tenant: string | undefined): Peers;
}

export interface Engine<Spec> {
  troupe: HostedTroupe<Spec>;
  hosting: Hosting;
  /** Starts a config's ensembles, which may refer to each other: all of them, or none. */
  load(definitions: readonly EnsembleDefinition[]): Promise<void>;
  /** Reports, as telemetry, trouble in something that runs beside the engine. */
  warn(message: string): void;
}

/** Puts the in-process engine together. To follow a request, start at `FrontDesk`. */
export function createEngine<Spec>({
  clock = systemClock,
  describeOutput,
  durable,
  notFoundHint,
  ...options
}: EngineOptions<Spec>): Engine<Spec> {
  const telemetry = new Telemetry();
  const services: Services = {
    clock,
    telemetry,
    describeOutput,
    peersFor(tenant) {
      if (options.peersFor) return options.peersFor(tenant);
      const desk = tenant === undefined ? troupe : troupe.forTenant(tenant);
      return { ask: desk.ask.bind(desk), tell: desk.tell.bind(desk), notify: desk.notify.bind(desk) };
    },
    directory: new Directory(notFoundHint),
    approvals: new Approvals(clock, telemetry),
    deadlocks: new Deadlocks(),
    outageWaits: new OutageWaits(),
    shutdowns: new Shutdowns(),
    turnsTaken: 0,
    dispatchesPosted: 0,
  };
  const durability = durable && new Durability(durable, services);
  services.journal = durability?.journal;
  const lifecycle = new Lifecycle(options, services, durability);
  const troupe: HostedTroupe<Spec> = new FrontDesk(
    { services, lifecycle, shelves: new Shelves(services.journal, clock) },
    undefined,
  );
  return {
    troupe,
    hosting: new Hosting(services, lifecycle),
    load: (definitions) => lifecycle.load(definitions),
    warn: (message) => telemetry.warn(undefined, message),
  };
}
