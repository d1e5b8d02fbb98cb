import type { Peers } from "../contracts/behavior.ts";
import type { EnsembleDefinition } from "../contracts/definition.ts";
import type { HostedTroupe, KeyValueStore } from "../contracts/troupe.ts";
import { Approvals } from "../conversation/approvals.ts";
import { Deadlocks } from "../conversation/deadlocks.ts";
import { MemoryBudget } from "../conversation/memory-budget.ts";
import { OutageWaits } from "../conversation/outage-waits.ts";
import { Shutdowns } from "../conversation/shutdowns.ts";
import type { StepGate } from "../conversation/step-gate.ts";
import { Telemetry } from "../conversation/telemetry.ts";
import { Durability, type DurableOptions } from "../engine/durability.ts";
import { Lifecycle, type LifecycleOptions } from "../engine/lifecycle.ts";
import { reclaim } from "../engine/reclaim.ts";
import { Registry } from "../engine/registry.ts";
import type { EngineServices } from "../engine/services.ts";
import { UnitOfWork } from "../persistence/unit-of-work.ts";
import { type Clock, systemClock } from "../platform/clock.ts";
import type { Command, ConversationRef } from "../store/commands.ts";
import type { OutputSpec } from "../values/output.ts";
import { acceptRequest, handleCommand, type RequestCommand } from "./handle-command.ts";
import { Hosting } from "./hosting.ts";
import { Inspection } from "./inspection.ts";
import { keyValueStoreOf, memoryEntries, storedEntries } from "./key-value-store.ts";
import { LocalTroupe } from "./local-troupe.ts";

export interface EngineOptions<Spec> extends LifecycleOptions<Spec> {
  clock?: Clock;
  /** The JSON Schema of a request's `output`. It throws if that is no schema. */
  describeOutput(output: OutputSpec): Record<string, unknown>;
  checkValue: EngineServices["checkValue"];
  /** Advice to add to the error for an unknown ensemble. */
  notFoundHint?: string;
  durable?: DurableOptions<Spec>;
  /** Where behaviors' calls of `ask`, `tell` and `notify` go. Default: this engine. */
  peersFor?(tenant: string | undefined): Peers;
  /** Where the engine keeps what outlives a conversation. Default: this engine's `kv`. */
  kvFor?(tenant: string | undefined): KeyValueStore;
  stepGate?: StepGate;
}

export interface Engine<Spec> {
  troupe: HostedTroupe<Spec>;
  services: EngineServices;
  lifecycle: Lifecycle<Spec>;
  hosting: Hosting;
  inspection: Inspection;
  tap: Telemetry["tap"];
  /** Applies a command to one conversation. It does not wait for the commit of what it changes. */
  handle(ref: ConversationRef, command: Command): Promise<unknown>;
  /** Like `handle`, for a command that makes a request. */
  accept(ref: ConversationRef, command: RequestCommand): Promise<{ token: string; isRepeat: boolean }>;
  /** Starts a config's ensembles, which may refer to each other: all of them, or none. */
  load(definitions: readonly EnsembleDefinition[]): Promise<void>;
  /** Emits a `warning` for something that runs beside the engine, such as pruning. */
  warn(message: string): void;
}

/** Puts the in-process engine together. To follow a request, start at `LocalTroupe`. */
export function createEngine<Spec>(options: EngineOptions<Spec>): Engine<Spec> {
  const { clock = systemClock, describeOutput, checkValue, durable, notFoundHint } = options;
  const telemetry = new Telemetry();
  const unitOfWork = durable && new UnitOfWork(durable.store, telemetry);
  const services: EngineServices = {
    clock,
    telemetry,
    describeOutput,
    checkValue,
    unitOfWork,
    stepGate: options.stepGate,
    peersFor: (tenant) => options.peersFor?.(tenant) ?? peersIn(troupe, tenant),
    kvFor: options.kvFor ?? ((tenant) => keyValueStoreOf(entries, tenant)),
    registry: new Registry(notFoundHint),
    approvals: new Approvals(clock, telemetry),
    deadlocks: new Deadlocks(),
    memory: new MemoryBudget(options.limits?.maxMemoryBytes, (isEnough) => reclaim(services.registry.all(), isEnough)),
    outageWaits: new OutageWaits(),
    shutdowns: new Shutdowns(),
    turnsTaken: 0,
    dispatchesPosted: 0,
  };
  const durability = durable && unitOfWork && new Durability(durable, services, unitOfWork);
  const lifecycle = new Lifecycle(options, services, durability);
  const entries = unitOfWork ? storedEntries(unitOfWork, clock) : memoryEntries(services.memory.limit);
  const troupe: HostedTroupe<Spec> = new LocalTroupe({ services, lifecycle, entries }, undefined);
  const forCommands = durable?.store.isShared
    ? new LocalTroupe({ services, lifecycle, entries, answersAtOnce: true }, undefined)
    : troupe;
  return {
    troupe,
    services,
    lifecycle,
    hosting: new Hosting(services, lifecycle),
    inspection: new Inspection(services),
    tap: (name, listener) => telemetry.tap(name, listener),
    handle: (ref, command) => handleCommand({ troupe: forCommands, lifecycle }, ref, command),
    accept: (ref, command) => acceptRequest(lifecycle, ref, command),
    load: (definitions) => lifecycle.load(definitions),
    warn: (message) => telemetry.warn(undefined, message),
  };
}

/** The calls of `troupe` that a behavior may make, as the tenant that it works for. */
export function peersIn(troupe: HostedTroupe<never>, tenant: string | undefined): Peers {
  const peers = tenant === undefined ? troupe : troupe.forTenant(tenant);
  return { ask: peers.ask.bind(peers), tell: peers.tell.bind(peers), notify: peers.notify.bind(peers) };
}
