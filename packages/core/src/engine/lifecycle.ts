import type { Backend } from "../contracts/backend.ts";
import type { EnsembleDefinition } from "../contracts/definition.ts";
import { functionBackend } from "../contracts/function-member.ts";
import type { Limits } from "../contracts/limits.ts";
import { nestedBackend } from "../contracts/nested.ts";
import { withInner } from "../contracts/topology.ts";
import { noContext } from "../platform/async-context.ts";
import type { Provenance } from "../store/rows.ts";
import { everyAddress } from "../values/address.ts";
import { type ErrorDetails, messageOf, TroupeError } from "../values/error.ts";
import { normalizeName } from "../values/name.ts";
import type { Durability } from "./durability.ts";
import { Ensemble } from "./ensemble.ts";
import { waitOutGrace } from "./grace.ts";
import { whyUnavailable, whyUnpriced } from "./preflight.ts";
import type { EngineServices } from "./services.ts";
import { StartUp } from "./start-up.ts";

/** Replaces a member's backend, to record it or to stand in for it. Nested ensembles are wrapped through their own members. */
export type WrapBackend = (backend: Backend, place: { ensemble: string; member: string }) => Backend;

export interface LifecycleOptions<Spec> {
  /** Checks what `start` is given. */
  define(spec: Spec): EnsembleDefinition | Promise<EnsembleDefinition>;
  limits?: Limits;
  /** Leaves `init` and `preRun` until an agent's first use, for a program that will ask only one ensemble. */
  lazy?: boolean;
  wrapBackend?: WrapBackend;
  /** Frees what the ensembles shared, once they have all stopped. */
  onClose?(): void | Promise<void>;
}

/** Starts and stops an engine's ensembles. */
export class Lifecycle<Spec> {
  /** During `closing`, new calls are refused while open requests get `graceMs` to finish. */
  phase: "open" | "closing" | "closed" = "open";
  readonly #options: LifecycleOptions<Spec>;
  readonly #services: EngineServices;
  readonly #durability: Durability<Spec> | undefined;
  #closed: Promise<void> | undefined;

  constructor(options: LifecycleOptions<Spec>, services: EngineServices, durability: Durability<Spec> | undefined) {
    this.#options = options;
    this.#services = services;
    this.#durability = durability;
  }

  assertOpen(): void {
    if (this.phase !== "open") throw new TroupeError("stopped", "The troupe has been closed. Create another.");
  }

  running(name: string): Ensemble {
    if (this.phase === "closed") this.assertOpen();
    return this.#services.registry.addressed(name);
  }

  /** Like `running`, but with a store it also finds an ensemble that has stopped, whose results and history are still there. */
  readable(name: string): Ensemble | Promise<Ensemble> {
    if (!this.#durability || this.phase === "closed" || this.#services.registry.has(name)) return this.running(name);
    return this.#durability.absent(normalizeName(String(name))).then((standIn) => standIn ?? this.running(name));
  }

  /** Starts a config's ensembles, and then those that the store has from earlier calls of `start`. */
  async load(definitions: readonly EnsembleDefinition[]): Promise<void> {
    await this.#launch(definitions, { origin: "config", spec: null });
    await this.#durability?.readRest();
    await this.#startStored();
  }

  async start(spec: Spec): Promise<void> {
    this.assertOpen();
    const definition = await this.#options.define(spec);
    // An earlier `stop` of this name may still be waiting behind these calls.
    await this.#earlierCalls(definition.name);
    await this.#durability?.catchUp(definition.name);
    const provenance = this.#durability?.provenanceOf(spec, definition.name) ?? { origin: "start", spec: null };
    // A program that calls `start` on every run finds its ensemble already restored from the store, which is not an error.
    const restored = this.#durability?.claimRestored(definition.name);
    if (restored?.persister?.provenance.spec === provenance.spec) return;
    if (restored) await this.makeWayFor(restored);
    await this.#launch([definition], provenance);
    await this.#startStored();
  }

  /** Stops an ensemble whose spec has changed, and leaves its open requests in the store for the new one. */
  makeWayFor(outdated: Ensemble): Promise<void> {
    return this.#suspend(this.#services.registry.withInner(outdated), `"${outdated.name}" was started anew.`);
  }

  async stop(name: string): Promise<void> {
    const earlierCalls = this.#earlierCalls(name);
    if (earlierCalls) await earlierCalls;
    const reason = new TroupeError("stopped", `"${normalizeName(String(name))}" was stopped.`);
    if (this.#durability && this.phase === "open" && !this.#services.registry.has(name)) {
      // Made before the wait, during which a later call may start the ensemble.
      const notFound = this.#services.registry.notFound(name);
      if (await this.#durability.stopAbsent(normalizeName(String(name)), reason)) return;
      throw notFound;
    }
    const ensemble = this.running(name);
    ensemble.suspensions?.stop();
    if (ensemble.suspensions?.mayHaveAny) await ensemble.suspensions.failAll(everyAddress, reason);
    const parts = this.#services.registry.withInner(ensemble);
    this.#durability?.stopped(ensemble, parts, reason);
    const stored = this.#services.unitOfWork?.beforeAnswering();
    await Promise.all([stored, ...parts.map((part) => this.#remove(part, reason))]);
  }

  close(graceMs: number): Promise<void> {
    this.#closed ??= this.#close(graceMs);
    return this.#closed;
  }

  /** Resolves when the calls to this ensemble that wait for the store have taken their step. Nothing if there are none. */
  #earlierCalls(name: string): Promise<void> | undefined {
    const { registry } = this.#services;
    return registry.has(name) ? registry.get(name).loader?.calls.pending : undefined;
  }

  async #close(graceMs: number): Promise<void> {
    const services = this.#services;
    this.phase = "closing";
    for (const { suspensions } of services.registry.all()) suspensions?.stop();
    const earlierCalls = services.registry.all().flatMap(({ loader }) => loader?.calls.pending ?? []);
    if (earlierCalls.length > 0) await Promise.all(earlierCalls);
    const open = services.registry.all().flatMap(({ requests }) => [...requests.values()]);
    if (graceMs > 0) await waitOutGrace(services.clock, open, graceMs);
    this.phase = "closed";
    // With a store, the same call gets its answer from the next process.
    await this.#suspend(services.registry.all(), "The troupe was closed.", {
      retryable: this.#durability !== undefined,
    });
    await services.shutdowns.allEnded();
    try {
      await this.#options.onClose?.();
    } finally {
      await services.unitOfWork?.close();
    }
  }

  /** Starts ensembles that may refer to each other: all of them, or none. */
  async #launch(definitions: readonly EnsembleDefinition[], provenance: Provenance): Promise<Ensemble[]> {
    const { registry, telemetry } = this.#services;
    const ensembles = definitions
      .flatMap((definition) => withInner(this.#wrapped(definition)))
      .map((definition) => {
        // An ensemble that is written in place comes back from the store through its owner's spec.
        const own: Provenance = definition.owner === undefined ? provenance : { origin: "start", spec: null };
        return new Ensemble(definition, this.#options.limits, this.#services, this.#durability?.storageFor(own));
      });
    const addressable = ensembles.filter(({ definition }) => definition.owner === undefined);
    for (const ensemble of ensembles) ensemble.unavailable = await whyUnavailable(ensemble.definition);
    for (const { name, definition } of ensembles.filter(({ definition }) => definition.budget?.maxCostUsd)) {
      const unpriced = await whyUnpriced(registry.membersUnder(definition, ensembles));
      if (unpriced) throw new TroupeError("invalid_config", `The budget of "${name}" cannot be kept: ${unpriced}`);
    }
    const due = this.#durability && (await this.#durability.acquire(ensembles));
    try {
      this.assertOpen();
      registry.add(ensembles);
    } catch (error) {
      for (const snapshots of due?.values() ?? []) this.#durability?.release(snapshots);
      throw error;
    }
    try {
      const startUp = new StartUp(addressable, this.#options.lazy === true);
      if (due) this.#durability?.resume(due, (ensemble) => startUp.releaseOf(ensemble, !!due.get(ensemble)?.length));
      await startUp.run();
    } catch (error) {
      // Forget the spec, so that a restart does not repeat the failure. Open requests stay stored for a start that works.
      for (const { persister } of ensembles) {
        if (persister) persister.provenance = { ...persister.provenance, spec: null };
        persister?.markDirty();
      }
      await this.#suspend(ensembles, "The ensemble failed to start.");
      throw error;
    }
    await this.#services.unitOfWork?.beforeAnswering();
    for (const { name } of addressable) telemetry.emit("ensemble.started", { ensemble: name });
    return addressable;
  }

  async #startStored(): Promise<void> {
    const durability = this.#durability;
    for (let next = durability?.nextToStart(); durability && next; next = durability.nextToStart()) {
      const { name } = next.definition;
      const launch = this.#launch.bind(this, [next.definition], next.provenance);
      await noContext.runInAsyncScope(launch).then(
        (started) => durability.noteRestored(started),
        (error) =>
          this.#services.telemetry.warn(name, `"${name}" did not come back from the store: ${messageOf(error)}`),
      );
    }
  }

  /** Stops the ensembles in this process. With a store, the requests that can be resumed stay open there. */
  async #suspend(ensembles: Ensemble[], why: string, details?: ErrorDetails): Promise<void> {
    const reason = new TroupeError("stopped", why, details);
    this.#durability?.suspend(ensembles, reason);
    await Promise.all(ensembles.map((ensemble) => this.#remove(ensemble, reason)));
  }

  async #remove(ensemble: Ensemble, reason: TroupeError): Promise<void> {
    this.#services.registry.remove(ensemble);
    await this.#services.shutdowns.track(ensemble.stop(reason));
    if (ensemble.definition.owner === undefined)
      this.#services.telemetry.emit("ensemble.stopped", { ensemble: ensemble.name });
  }

  #wrapped(definition: EnsembleDefinition): EnsembleDefinition {
    const { wrapBackend } = this.#options;
    if (!wrapBackend) return definition;
    const members = definition.members.map((member) => {
      if (member.backend === nestedBackend || member.backend === functionBackend) return member;
      const backend = wrapBackend(member.backend, { ensemble: definition.name, member: member.name });
      return { ...member, backend, selfContained: false };
    });
    return { ...definition, members, inner: definition.inner?.map((inner) => this.#wrapped(inner)) };
  }
}
