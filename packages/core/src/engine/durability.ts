import type { EnsembleDefinition } from "../contracts/definition.ts";
import { dependenciesOf } from "../contracts/topology.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { Storage } from "../persistence/ensemble-persister.ts";
import { Quarantine } from "../persistence/poison-requests.ts";
import { RequestPersister } from "../persistence/request-persister.ts";
import type { UnitOfWork } from "../persistence/unit-of-work.ts";
import type { EnsembleRow, Provenance } from "../store/rows.ts";
import type { ConversationStore, Snapshot } from "../store/store.ts";
import { everyAddress } from "../values/address.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import { Ensemble } from "./ensemble.ts";
import { endsWithProcess, type Release, recover } from "./recovery.ts";
import type { EngineServices } from "./services.ts";

export interface DurableOptions<Spec> {
  store: ConversationStore;
  /** What `start` was given, as JSON text. Throws, saying why, if that is not plain data or holds a secret. */
  saveSpec(spec: Spec): string;
  /** Checks a spec that `saveSpec` wrote. */
  defineSaved(spec: string): Promise<EnsembleDefinition>;
}

/** The conversations with work to resume, for each ensemble that is about to start. */
type DueWork = Map<Ensemble, Snapshot[]>;

/** Decides which ensembles come back from the store at a start, and saves them for the next start when they stop. */
export class Durability<Spec> {
  readonly #options: DurableOptions<Spec>;
  readonly #services: EngineServices;
  readonly #unitOfWork: UnitOfWork;
  readonly #quarantine = new Quarantine();
  /** Ensembles that came back from the store, and that this program has not started itself. */
  readonly #restored = new Map<string, Ensemble>();
  /** Stand-ins for ensembles that are only in the store. Their results are read through these. */
  readonly #absent = new Map<string, Ensemble>();
  /** Stored specs that cannot start until an ensemble that they nest is running. */
  readonly #dormant = new Map<string, { definition: EnsembleDefinition; provenance: Provenance }>();

  constructor(options: DurableOptions<Spec>, services: EngineServices, unitOfWork: UnitOfWork) {
    this.#options = options;
    this.#services = services;
    this.#unitOfWork = unitOfWork;
  }

  storageFor(provenance: Provenance): Storage {
    return { unitOfWork: this.#unitOfWork, quarantine: this.#quarantine, provenance };
  }

  provenanceOf(spec: Spec, ensemble: string): Provenance {
    try {
      return { origin: "start", spec: this.#options.saveSpec(spec) };
    } catch (why) {
      const message = `"${ensemble}" will not come back by itself after a restart: ${messageOf(why)}. Start it again, and its requests go on.`;
      this.#services.telemetry.warn(ensemble, message);
      return { origin: "start", spec: null };
    }
  }

  /** Throws while the store is behind, because a starting ensemble would read stale records. */
  catchUp(name: string): Promise<void> {
    return this.#unitOfWork.catchUp(`Start "${name}" when there is room.`);
  }

  /** Reads what the store has for ensembles that are about to start. `resume` or `release` must follow. */
  async acquire(ensembles: readonly Ensemble[]): Promise<DueWork> {
    for (const { name } of ensembles) this.#services.registry.assertFree(name);
    await this.#unitOfWork.commitNow();
    const due: DueWork = new Map();
    const { limit, held } = this.#services.memory;
    // A stored request is counted three times once it is loaded. So this is all that the same limit can have accepted.
    let roomBytes = Math.max(limit - held.total, limit / 4) / 2;
    for (const ensemble of ensembles) {
      await ensemble.persister?.openCounters();
      roomBytes -= await this.#unitOfWork.read(
        async (store) => (await store.deferBacklog?.(ensemble.name, roomBytes, limit / 8)) ?? 0,
      );
      await ensemble.suspensions?.open();
      // A shared store hands out such work a little at a time, so that the replicas share it.
      due.set(ensemble, this.#unitOfWork.store.isShared ? [] : ((await ensemble.loader?.acquireDue()) ?? []));
    }
    return due;
  }

  release(snapshots: Snapshot[]): void {
    for (const { lease } of snapshots) this.#unitOfWork.store.release(lease);
  }

  /**
   * Call once the ensembles are in the registry, where their requests find the ensembles that they nest. The requests of
   * an ensemble for which `releaseOf` gives something are restored, and go on when that says so.
   */
  resume(due: DueWork, releaseOf: (ensemble: Ensemble) => Release | undefined): void {
    for (const { name, persister, loader } of due.keys()) {
      const standIn = this.#absent.get(name)?.persister;
      if (standIn) standIn.frozen = true;
      this.#absent.delete(name);
      this.#dormant.delete(name);
      persister?.markDirty();
      loader?.sweepIfDue();
    }
    for (const [ensemble, snapshots] of due) {
      if (this.#services.registry.whyUnavailable(ensemble)) this.release(snapshots);
      else {
        const release = releaseOf(ensemble);
        // Agents handle their waiting events at once, and a turn that an event causes must not overtake the stored ones.
        const isHeld = ({ row }: Snapshot) => release !== undefined && !row?.busy;
        this.#recover(
          ensemble,
          snapshots.filter((snapshot) => !isHeld(snapshot)),
        );
        this.#recover(ensemble, snapshots.filter(isHeld), undefined, release);
        const startTimer = () => ensemble.suspensions?.startTimer();
        if (release) release(startTimer);
        else startTimer();
      }
    }
  }

  /**
   * Looks at the stored ensembles that the config has not started. Their work is left as it is: the config may be missing
   * by mistake, or another process that shares the store may have them.
   */
  async readRest(): Promise<void> {
    for (const row of (await this.#rows()).values()) {
      if (this.#services.registry.has(row.name)) continue;
      if (row.origin === "config") await this.#warnOfOpenWork(row.name);
      else if (row.spec !== null) {
        try {
          const definition = await this.#options.defineSaved(row.spec);
          this.#dormant.set(row.name, { definition, provenance: { origin: row.origin, spec: row.spec } });
        } catch (error) {
          const message = `"${row.name}" did not come back from the store, because it no longer fits the config. ${messageOf(error)}\n${adviceFor(row.name)}`;
          this.#services.telemetry.warn(row.name, message);
        }
      }
    }
  }

  /** A stored ensemble that can start now, because all that it nests is running. */
  nextToStart(): { definition: EnsembleDefinition; provenance: Provenance } | undefined {
    const { registry } = this.#services;
    const next = [...this.#dormant.values()].find(({ definition }) =>
      dependenciesOf(definition).every((name) => registry.has(name)),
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
    return restored?.persister?.frozen ? undefined : restored;
  }

  /** A stand-in through which to read the results and history of an ensemble that is not running. */
  async absent(name: string): Promise<Ensemble | undefined> {
    if (this.#absent.has(name)) return this.#absent.get(name);
    // An `inbox` from before the ensemble stopped may still be collecting, and the stand-in would return its results again.
    await this.#unitOfWork.callsEnded(name);
    await this.#unitOfWork.commitNow();
    const row = (await this.#rows()).get(name);
    const standIn = row && (await this.#standIn(row));
    // The ensemble may have started, or got a stand-in from another call, during those reads.
    if (standIn && !this.#absent.has(name) && !this.#services.registry.has(name)) this.#absent.set(name, standIn);
    return this.#absent.get(name);
  }

  /** Saves the ensembles as they are, open tells and keyed asks included. What happens to them afterwards is not saved. */
  suspend(ensembles: readonly Ensemble[], reason: TroupeError): void {
    const open = ensembles.flatMap(({ requests }) => [...requests.values()]);
    // The latest first, so that failing one does not start the next.
    for (const request of open.toReversed()) if (endsWithProcess(request)) request.cancel(reason);
    for (const { persister, conversations } of ensembles) {
      if (persister) persister.closing = true;
      for (const conversation of conversations.all()) ConversationPersister.of(conversation)?.markIfAgentsStop();
    }
    for (const request of open)
      if (RequestPersister.of(request)?.isRecovered || request.roster) request.persister?.markDirty();
    this.#unitOfWork.freeze();
    void this.#unitOfWork.commitNow();
    for (const { persister } of ensembles) if (persister) persister.frozen = true;
  }

  /** `stop` fails the open requests and forgets the spec. Conversations and results stay. `parts` adds its inner ensembles. */
  stopped(ensemble: Ensemble, parts: readonly Ensemble[], reason: TroupeError): void {
    for (const request of [...ensemble.requests.values()].reverse()) request.cancel(reason);
    if (ensemble.persister) ensemble.persister.provenance = { origin: "stopped", spec: null };
    ensemble.persister?.markDirty();
    this.suspend(parts, reason);
  }

  /**
   * `stop` for an ensemble that is only in the store: fails its open requests and forgets its spec. Returns false if the
   * store has neither.
   */
  async stopAbsent(name: string, reason: TroupeError): Promise<boolean> {
    const standIn = await this.absent(name);
    const persister = standIn?.persister;
    if (!standIn || !persister || (persister.provenance.spec === null && !(await this.#hasOpenWork(name))))
      return false;
    this.#dormant.delete(name);
    await standIn.suspensions?.open();
    const snapshots = (await standIn.loader?.acquireDue()) ?? [];
    if (persister.frozen) {
      // The ensemble has been started during those reads.
      this.release(snapshots);
      return false;
    }
    this.#recover(standIn, snapshots, reason);
    await standIn.suspensions?.failAll(everyAddress, reason);
    for (const conversation of standIn.conversations.all()) conversation.unload();
    persister.provenance = { origin: "stopped", spec: null };
    persister.markDirty();
    await this.#unitOfWork.beforeAnswering();
    return true;
  }

  async #rows(): Promise<Map<string, EnsembleRow>> {
    return new Map((await this.#unitOfWork.read((store) => store.ensembles())).map((row) => [row.name, row]));
  }

  #recover(ensemble: Ensemble, snapshots: Snapshot[], failure?: TroupeError, release?: Release): void {
    const stillLeased = snapshots.filter(({ lease }) => !lease.lost?.aborted);
    recover(ensemble, stillLeased, failure, release);
    for (const { lease } of snapshots) {
      if (lease.lost?.aborted) ensemble.leaseLost(lease.key);
      else ensemble.persister?.treeAt(lease.key.address, lease.key.ephemeral)?.releaseIfUnused();
    }
  }

  #hasOpenWork(name: string): Promise<boolean> {
    return this.#unitOfWork.read(
      async (store) => (await store.due(name)).length > 0 || !!(await store.suspended?.count(name, everyAddress)),
    );
  }

  async #warnOfOpenWork(name: string): Promise<void> {
    if (await this.#hasOpenWork(name))
      this.#services.telemetry.warn(name, `"${name}" is no longer in the config. ${adviceFor(name)}`);
  }

  async #standIn(row: EnsembleRow): Promise<Ensemble> {
    const { name, origin, spec } = row;
    const strategy = { name: "absent", roles: {}, onRequest: () => ({}), onResponse: () => ({}) };
    const definition = { name, strategy, plan: undefined, members: [] };
    const standIn = new Ensemble(definition, undefined, this.#services, this.storageFor({ origin, spec }));
    const message = `"${name}" is not running. Its open requests go on when it is started.`;
    standIn.unavailable = new TroupeError("not_found", message);
    await standIn.persister?.openCounters();
    await standIn.suspensions?.open();
    return standIn;
  }
}

const adviceFor = (name: string) =>
  `Its open requests stay in the store until a process runs it. To give them up, stop "${name}".`;
