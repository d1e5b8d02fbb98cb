import { setTimeout as delay } from "node:timers/promises";
import type { EnsembleDefinition } from "../contracts/definition.ts";
import { isInnerName } from "../contracts/topology.ts";
import { noContext } from "../platform/async-context.ts";
import type { EnsembleRow } from "../store/rows.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import { compareNames, normalizeName } from "../values/name.ts";
import type { ReplicaParts } from "./parts.ts";
import type { Router } from "./router.ts";

/** `stop` waits this long for the other replicas, which is longer than a frozen one keeps its leases. */
const longestStopMs = 30_000;
const checkEveryMs = 50;

/** Makes `start` and `stop` hold on every replica. Each one follows the store's list of ensembles. */
export class EnsembleSync<Spec> {
  /** Whether this replica has been given a request. Until then, it counts as starting up. */
  hasServed = false;
  isLoaded = false;
  readonly #parts: ReplicaParts<Spec>;
  readonly #router: Router;
  #config: readonly EnsembleDefinition[] = [];
  /** The ensembles that another replica started while this one was running. */
  readonly #adopted = new Set<string>();
  /** Changes are made one at a time, so that none acts on a list that another has outdated. */
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(parts: ReplicaParts<Spec>, router: Router) {
    this.#parts = parts;
    this.#router = router;
  }

  async load(config: readonly EnsembleDefinition[]): Promise<void> {
    this.#config = config;
    await this.#inTurn(() => this.#parts.lifecycle.load(config));
    this.isLoaded = true;
  }

  async list(): Promise<string[]> {
    const { services, lifecycle } = this.#parts;
    const reports = lifecycle.phase === "closed" ? [] : await this.#parts.query((catalog) => catalog.reports());
    const elsewhere = reports.flatMap(([name]) => (isInnerName(name) ? [] : name));
    return [...new Set([...services.registry.names(), ...elsewhere])].sort(compareNames);
  }

  /**
   * Replicas that start together may each call `start` with the same spec, which the engine allows once for an ensemble
   * that came from the store. A replica that is already serving is refused, as it would be if it had made the first call.
   */
  start(spec: Spec): Promise<void> {
    return this.#inTurn(async () => {
      this.#parts.lifecycle.assertOpen();
      await this.#follow();
      const name = normalizeName(String(Object(spec).name));
      if (this.#adopted.has(name) && this.hasServed) this.#parts.services.registry.assertFree(name);
      await this.#parts.lifecycle.start(spec);
    });
  }

  async stop(given: string): Promise<void> {
    const name = normalizeName(String(given));
    await this.#router.earlierCalls(name);
    const hasStopped = await this.#inTurn(async () => {
      await this.#follow();
      if (!this.#parts.started(name) && (await this.#parts.isReported(name))) return false;
      await this.#parts.lifecycle.stop(name);
      return true;
    });
    if (!hasStopped) await this.#router.perform({ ensemble: name, address: "stop", ephemeral: true }, { type: "stop" });
    await this.#stoppedEverywhere(name);
    await this.#inTurn(() => this.#failUnownedWork(name));
  }

  onChange(): void {
    const following = noContext.runInAsyncScope(() => this.#inTurn(() => this.#follow()));
    following.catch((error) => {
      const { lifecycle, engine } = this.#parts;
      if (lifecycle.phase === "open") engine.warn(`The store's ensembles could not be started: ${messageOf(error)}`);
    });
  }

  #inTurn<Value>(change: () => Promise<Value>): Promise<Value> {
    const done = this.#lastChange.then(change);
    this.#lastChange = done.catch(() => {});
    return done;
  }

  async #follow(): Promise<void> {
    const { lifecycle, services, unitOfWork } = this.#parts;
    if (!this.isLoaded || lifecycle.phase !== "open") return;
    await unitOfWork.commitNow();
    const rows = await unitOfWork.read((store) => store.ensembles());
    for (const row of rows) await this.#stopIfOutdated(row);
    const isBack = ({ name }: EnsembleDefinition) =>
      !services.registry.has(name) && rows.some((row) => row.name === name && row.origin === "config");
    const isMissing = ({ name, origin, spec }: EnsembleRow) =>
      origin === "start" && spec !== null && !services.registry.has(name);
    const missing = rows.filter(isMissing);
    if (missing.length === 0 && !this.#config.some(isBack)) return;
    await lifecycle.load(this.#config.filter(isBack));
    for (const { name } of missing) this.#adopted.add(name);
  }

  async #stopIfOutdated({ name, origin, spec }: EnsembleRow): Promise<void> {
    const ensemble = this.#parts.started(name);
    const own = ensemble?.persister?.provenance;
    if (!ensemble || !own) return;
    const isReplaced = origin === "start" && own.origin === "start" && spec !== null && spec !== own.spec;
    if (origin === "stopped") await this.#parts.lifecycle.stop(name);
    else if (isReplaced) await this.#parts.lifecycle.makeWayFor(ensemble);
  }

  /** Each replica has failed only the requests of its own conversations. A second `stop` finds the rest in the store. */
  async #failUnownedWork(name: string): Promise<void> {
    const { open } = await this.#parts.query((catalog) => catalog.totals(name));
    if (open === 0 || this.#parts.started(name) || (await this.#parts.isReported(name))) return;
    await this.#parts.lifecycle.stop(name).catch((error) => {
      if (!(error instanceof TroupeError) || error.code !== "not_found") throw error;
    });
  }

  async #stoppedEverywhere(name: string): Promise<void> {
    await this.#parts.store.sync();
    for (let waitedMs = 0; waitedMs < longestStopMs; waitedMs += checkEveryMs) {
      if (!(await this.#parts.isReported(name))) return;
      await delay(checkEveryMs);
    }
    throw new TroupeError(
      "timeout",
      `"${name}" has stopped here, but another replica still runs it, or has started it again.`,
    );
  }
}
