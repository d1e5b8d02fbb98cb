import type { EnsembleDefinition } from "../definition.ts";
import { Ensemble } from "../engine/ensemble.ts";
import type { Services } from "../engine/services.ts";
import { messageOf, TroupeError } from "../error.ts";
import { dependenciesOf } from "../topology.ts";
import type { Keeping, Provenance } from "./ensemble-keeper.ts";
import { Journal } from "./journal.ts";
import { recover } from "./recovery.ts";
import type { EnsembleRow, Store } from "./store.ts";
import { Quarantine } from "./suspects.ts";

export interface DurableOptions<Spec> {
  store: Store;
  /** What `start` was given, as JSON text. Throws, saying why, if that is not plain data or holds a secret. */
  saveSpec(spec: Spec): string;
  /** Checks a spec that `saveSpec` wrote. */
  defineSaved(spec: string): Promise<EnsembleDefinition>;
}

/** The engine's dealings with its store: which ensembles come back at a start, and how they are put away. */
export class Durability<Spec> implements Keeping {
  readonly journal: Journal;
  readonly quarantine = new Quarantine();
  /** Ensembles that came back from the store, and that this program has not started itself. */
  readonly #restored = new Map<string, Ensemble>();
  readonly #options: DurableOptions<Spec>;
  readonly #services: Services;
  /** Stand-ins for ensembles that are in the store alone, through which their results are read. */
  readonly #absent = new Map<string, Ensemble>();
  /** Stored specs that wait for an ensemble that they nest. */
  readonly #dormant = new Map<string, { definition: EnsembleDefinition; provenance: Provenance }>();

  constructor(options: DurableOptions<Spec>, services: Services) {
    this.#options = options;
    this.#services = services;
    this.journal = new Journal(options.store, services.telemetry);
  }

  /** Throws while the store is behind: the ensemble would take up stale records, and give out its tokens again. */
  provenanceOf(spec: Spec, ensemble: string): Provenance {
    this.journal.catchUp(`Start "${ensemble}" when there is room.`);
    try {
      return { origin: "start", spec: this.#options.saveSpec(spec) };
    } catch (why) {
      this.#services.telemetry.warn(
        ensemble,
        `"${ensemble}" will not come back by itself after a restart: ${messageOf(why)}. Start it again, and its requests go on.`,
      );
      return { origin: "start", spec: null };
    }
  }

  /** Takes up what the store has for ensembles that have just been added to the directory. */
  takeUp(ensembles: readonly Ensemble[]): void {
    this.journal.commitNow();
    for (const { name, keeper } of ensembles) {
      const standIn = this.#absent.get(name)?.keeper;
      if (standIn) standIn.frozen = true;
      this.#absent.delete(name);
      this.#dormant.delete(name);
      keeper?.restoreTotals();
      keeper?.mark();
    }
    for (const ensemble of ensembles) {
      // A key that is missing today is no reason to fail what was accepted yesterday: those requests wait for a start that has it.
      if (ensemble.keeper && !this.#services.directory.whyUnavailable(ensemble)) recover(ensemble, ensemble.keeper);
    }
  }

  /** Deals with the stored ensembles that the config has not started. */
  async readRest(): Promise<void> {
    const running = new Set(this.#services.directory.names());
    for (const row of this.journal.read((store) => store.ensembles()).filter(({ name }) => !running.has(name))) {
      if (row.origin === "config") this.#retire(row, "is no longer in the config");
      else if (row.spec !== null) {
        try {
          const definition = await this.#options.defineSaved(row.spec);
          this.#dormant.set(row.name, { definition, provenance: { origin: row.origin, spec: row.spec } });
        } catch (error) {
          this.#retire(row, `no longer fits the config. ${messageOf(error)}`);
        }
      }
    }
  }

  /** A stored ensemble that can start now, because all that it nests is running. */
  nextToWake(): { definition: EnsembleDefinition; provenance: Provenance } | undefined {
    const running = new Set(this.#services.directory.names());
    const next = [...this.#dormant.values()].find(({ definition }) =>
      dependenciesOf(definition).every((name) => running.has(name)),
    );
    if (next) this.#dormant.delete(next.definition.name);
    return next;
  }

  noteRestored(ensembles: readonly Ensemble[]): void {
    for (const ensemble of ensembles) this.#restored.set(ensemble.name, ensemble);
  }

  /** The ensemble of this name that came back from the store, if the program has not claimed it before. */
  claimRestored(name: string): Ensemble | undefined {
    const restored = this.#restored.get(name);
    this.#restored.delete(name);
    return restored?.keeper?.frozen ? undefined : restored;
  }

  /** For reading the results and history of an ensemble that is not running. */
  absent(name: string): Ensemble | undefined {
    const row = this.#absent.has(name)
      ? undefined
      : this.journal.read((store) => store.ensembles()).find((stored) => stored.name === name);
    return row ? this.#standIn(row) : this.#absent.get(name);
  }

  /** Saves the ensembles as they are, open tells and keyed asks included. What happens to them afterwards is not saved. */
  putAway(ensembles: readonly Ensemble[], reason: TroupeError): void {
    const open = ensembles.flatMap(({ requests }) => [...requests.values()]);
    // The latest first, so that failing one does not start the next.
    for (const request of open.toReversed()) {
      if (request.kind === "ask" && request.options.idempotencyKey === undefined) request.cancel(reason);
    }
    for (const { keeper, conversations } of ensembles) {
      if (keeper) keeper.closing = true;
      for (const conversation of conversations.all()) conversation.keeper?.markIfAgentsStop();
    }
    for (const request of open) if (request.keeper?.isRecovered || request.roster) request.keeper?.mark();
    this.journal.commitNow();
    for (const { keeper } of ensembles) if (keeper) keeper.frozen = true;
  }

  /** `stop` fails the open requests and forgets the spec. Conversations and results stay. */
  stopped(ensemble: Ensemble, reason: TroupeError): void {
    for (const request of [...ensemble.requests.values()].reverse()) request.cancel(reason);
    if (ensemble.keeper) ensemble.keeper.provenance = { origin: "stopped", spec: null };
    ensemble.keeper?.mark();
    this.putAway([ensemble], reason);
  }

  #retire(row: EnsembleRow, why: string): void {
    const standIn = this.#standIn({ ...row, origin: "stopped", spec: null });
    if (!standIn.keeper) return;
    const { length: open } = this.journal.read((store) => store.openRequests(row.name));
    if (open > 0 || row.spec !== null) this.#services.telemetry.warn(row.name, `"${row.name}" ${why}`);
    recover(
      standIn,
      standIn.keeper,
      new TroupeError("invalid_config", `The request cannot go on, because "${row.name}" ${why}`),
    );
    standIn.keeper.mark();
  }

  #standIn({ name, origin, spec }: EnsembleRow): Ensemble {
    const strategy = { name: "absent", roles: {}, onRequest: () => ({}), onResponse: () => ({}) };
    const standIn = new Ensemble({ name, strategy, plan: undefined, members: [] }, undefined, this.#services, {
      keeping: this,
      provenance: { origin, spec },
    });
    standIn.unavailable = new TroupeError(
      "not_found",
      `"${name}" is not running. Its open requests go on when it is started.`,
    );
    standIn.keeper?.restoreTotals();
    this.#absent.set(name, standIn);
    return standIn;
  }
}
