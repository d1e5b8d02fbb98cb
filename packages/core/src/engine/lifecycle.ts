import type { Backend } from "../backend.ts";
import type { EnsembleDefinition } from "../definition.ts";
import type { Durability } from "../durable/durability.ts";
import type { Provenance } from "../durable/ensemble-keeper.ts";
import { messageOf, TroupeError } from "../error.ts";
import type { Limits } from "../limits.ts";
import { normalizeName } from "../name.ts";
import { nestedBackend } from "../nested.ts";
import { allSettled } from "./collecting.ts";
import { Ensemble } from "./ensemble.ts";
import { whyUnavailable, whyUnpriced } from "./preflight.ts";
import type { Services } from "./services.ts";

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
  /** While it is `closing`, open requests have their grace. */
  phase: "open" | "closing" | "closed" = "open";
  readonly #options: LifecycleOptions<Spec>;
  readonly #services: Services;
  readonly #durability: Durability<Spec> | undefined;
  #closed: Promise<void> | undefined;

  constructor(options: LifecycleOptions<Spec>, services: Services, durability: Durability<Spec> | undefined) {
    this.#options = options;
    this.#services = services;
    this.#durability = durability;
  }

  assertOpen(): void {
    if (this.phase !== "open") throw new TroupeError("stopped", "The troupe has been closed. Create another.");
  }

  running(name: string): Ensemble {
    if (this.phase === "closed") this.assertOpen();
    return this.#services.directory.get(name);
  }

  /** Results and history outlive their ensemble in a store. */
  readable(name: string): Ensemble {
    const isAbsent = this.phase !== "closed" && !this.#services.directory.has(name);
    return (isAbsent && this.#durability?.absent(normalizeName(String(name)))) || this.running(name);
  }

  /** Starts a config's ensembles, and then those that the store has from earlier calls of `start`. */
  async load(definitions: readonly EnsembleDefinition[]): Promise<void> {
    await this.#launch(definitions, { origin: "config", spec: null });
    await this.#durability?.readRest();
    await this.#wakeStored();
  }

  async start(spec: Spec): Promise<void> {
    this.assertOpen();
    const definition = await this.#options.define(spec);
    const provenance = this.#durability?.provenanceOf(spec, definition.name) ?? { origin: "start", spec: null };
    // A program that starts an ensemble each time it runs finds it already back from the store. That is no clash.
    const restored = this.#durability?.claimRestored(definition.name);
    if (restored?.keeper?.provenance.spec === provenance.spec) return;
    if (restored) await this.#putAway([restored], `"${definition.name}" was started anew.`);
    await this.#launch([definition], provenance);
    await this.#wakeStored();
  }

  async stop(ensemble: Ensemble): Promise<void> {
    const reason = new TroupeError("stopped", `"${ensemble.name}" was stopped.`);
    this.#durability?.stopped(ensemble, reason);
    await this.#remove(ensemble, reason);
  }

  close(graceMs: number): Promise<void> {
    this.#closed ??= this.#close(graceMs);
    return this.#closed;
  }

  async #close(graceMs: number): Promise<void> {
    const services = this.#services;
    this.phase = "closing";
    const open = services.directory.all().flatMap(({ requests }) => [...requests.values()]);
    // Running out of grace is no failure: what is still open is stopped next.
    if (graceMs > 0) await allSettled({ services }, open, { timeoutMs: graceMs }, "The grace").catch(() => {});
    this.phase = "closed";
    await this.#putAway(services.directory.all(), "The troupe was closed.");
    await services.shutdowns.allEnded();
    try {
      await this.#options.onClose?.();
    } finally {
      services.journal?.close();
    }
  }

  /** Starts ensembles that may refer to each other: all of them, or none. */
  async #launch(definitions: readonly EnsembleDefinition[], provenance: Provenance): Promise<Ensemble[]> {
    const { directory, telemetry } = this.#services;
    const storage = this.#durability && { keeping: this.#durability, provenance };
    const ensembles = definitions.map(
      (definition) => new Ensemble(this.#wrapped(definition), this.#options.limits, this.#services, storage),
    );
    for (const ensemble of ensembles) ensemble.unavailable = await whyUnavailable(ensemble.definition);
    for (const { name, definition } of ensembles.filter(({ definition }) => definition.budget?.maxCostUsd)) {
      const unpriced = await whyUnpriced(directory.membersUnder(definition, ensembles));
      if (unpriced) throw new TroupeError("invalid_config", `The budget of "${name}" cannot be kept: ${unpriced}`);
    }
    this.assertOpen();
    directory.add(ensembles);
    try {
      this.#durability?.takeUp(ensembles);
      if (!this.#options.lazy) await Promise.all(ensembles.map((ensemble) => ensemble.initialize()));
    } catch (error) {
      // It must not come back by itself, but what it had open waits for a start that works.
      for (const { keeper } of ensembles) keeper?.forgetSpec();
      await this.#putAway(ensembles, "The ensemble failed to start.");
      throw error;
    }
    await this.#services.journal?.committed();
    for (const { name } of ensembles) telemetry.emit("ensemble.started", { ensemble: name });
    return ensembles;
  }

  async #wakeStored(): Promise<void> {
    const durability = this.#durability;
    for (let next = durability?.nextToWake(); durability && next; next = durability.nextToWake()) {
      const { name } = next.definition;
      await this.#launch([next.definition], next.provenance).then(
        (woken) => durability.noteRestored(woken),
        (error) =>
          this.#services.telemetry.warn(name, `"${name}" did not come back from the store: ${messageOf(error)}`),
      );
    }
  }

  /** Stops them in this process. With a store, what they can go on with stays open there. */
  async #putAway(ensembles: Ensemble[], why: string): Promise<void> {
    const reason = new TroupeError("stopped", why);
    this.#durability?.putAway(ensembles, reason);
    await Promise.all(ensembles.map((ensemble) => this.#remove(ensemble, reason)));
  }

  async #remove(ensemble: Ensemble, reason: TroupeError): Promise<void> {
    this.#services.directory.remove(ensemble);
    await this.#services.shutdowns.track(ensemble.stop(reason));
    this.#services.telemetry.emit("ensemble.stopped", { ensemble: ensemble.name });
  }

  #wrapped(definition: EnsembleDefinition): EnsembleDefinition {
    const { wrapBackend } = this.#options;
    if (!wrapBackend) return definition;
    const members = definition.members.map((member) =>
      member.backend === nestedBackend
        ? member
        : {
            ...member,
            backend: wrapBackend(member.backend, { ensemble: definition.name, member: member.name }),
            selfContained: false,
          },
    );
    return { ...definition, members };
  }
}
