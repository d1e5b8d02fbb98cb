import type { KeyValueStore } from "@troupe/core";
import {
  dependenciesOf,
  type EngineOptions,
  type EnsembleDefinition,
  type HostedTroupe,
  listNames,
  TroupeError,
  withInner,
} from "@troupe/core";
import { keyValueStoreOf, memoryEntries, type Peers, Telemetry, telemetryNames } from "@troupe/core/engine-parts";
import type { Config } from "@troupe/troupe";
import {
  checkValue,
  type Definitions,
  dayMs,
  defineAll,
  describeOutput,
  environmentOf,
  saveSpec,
} from "@troupe/troupe/engine-parts";
import { Cluster } from "../client/cluster.ts";
import { Ingress, type RestateOptions } from "../client/ingress.ts";

/** The options of a `WorkerRuntime`. The name is part of the published type declarations. */
export interface CompanyOptions {
  /** The environment variables for `${VAR}` in the config and for providers' keys. Default `process.env`. */
  env?: Record<string, string | undefined>;
  /** Restate's ingress, through which behaviors `ask`, `tell` and `notify` other names. */
  ingress?: { url: string } & RestateOptions;
  /** Lets callers `start` ensembles. A spec can run commands, so anyone who reaches the ingress then controls the workers. */
  allowStart?: boolean;
  /** After this many calls and commits, a busy conversation continues in a new invocation with an empty journal. Default 1,000. */
  maxJournalEntries?: number;
}

/** What one worker's conversations share: the checked config, its connections, and its telemetry. */
export class WorkerRuntime {
  readonly telemetry = new Telemetry();
  readonly allowsStart: boolean;
  readonly maxJournalEntries: number;
  /** Set while the worker closes. Its runs then begin no new step, and hand their work over to other workers. */
  isDraining = false;
  readonly retentionMs: number | undefined;
  /** One promise for each live `Host`. It resolves when the attempt has ended and the host's turns have stopped. */
  readonly liveHosts = new Set<Promise<unknown>>();
  readonly engineOptions: Omit<EngineOptions<never>, "durable">;
  readonly durableOptions = { saveSpec, defineSaved: (spec: string) => this.#define(spec) };
  readonly #definitions: Definitions;
  readonly #declared: Map<string, EnsembleDefinition>;
  /** The ensembles started at run time, by spec. Each is defined only once, because its backends hold connections. */
  readonly #started = new Map<string, EnsembleDefinition>();
  readonly #cluster: Cluster | undefined;
  readonly #entries = memoryEntries();

  static async create(config: Config, options: CompanyOptions): Promise<WorkerRuntime> {
    return new WorkerRuntime(await defineAll(config, options.env ?? environmentOf(config)), options);
  }

  private constructor(
    definitions: Definitions,
    { ingress, allowStart = false, maxJournalEntries = 1000 }: CompanyOptions,
  ) {
    const { ensembles, limits, store } = definitions;
    this.#definitions = definitions;
    this.#declared = new Map(ensembles.map((definition) => [definition.name, definition]));
    this.#cluster = ingress && new Cluster(new Ingress(ingress.url, ingress), undefined);
    this.allowsStart = allowStart;
    this.maxJournalEntries = maxJournalEntries;
    this.retentionMs = store?.retentionDays && store.retentionDays * dayMs;
    this.engineOptions = {
      define: definitions.define,
      limits,
      describeOutput,
      checkValue,
      // Each run closes its engine. Backends are not released then, so that the next run can reuse their connections.
      wrapBackend: (backend) => ({ ...backend, release: undefined }),
    };
  }

  get declaredNames(): string[] {
    return [...this.#declared.keys()];
  }

  declares(name: string): boolean {
    return this.#declared.has(name);
  }

  /** The definitions of an ensemble and of every ensemble that it nests or delegates to, at any depth. */
  async definitionsFor(name: string, specs: Record<string, string>): Promise<EnsembleDefinition[]> {
    const names = new Set([name]);
    const found: EnsembleDefinition[] = [];
    for (const next of names) {
      const spec = Object.hasOwn(specs, specKey(next)) ? specs[specKey(next)] : undefined;
      const definition =
        this.#declared.get(next) ?? (spec !== undefined && this.allowsStart ? await this.#define(spec) : undefined);
      if (!definition) {
        const message = `There is no ensemble "${next}". There are: ${listNames(this.declaredNames)}.`;
        throw new TroupeError("not_found", message);
      }
      found.push(definition);
      for (const child of dependenciesOf(definition)) names.add(child);
      // Nothing says beforehand which ensembles a guard will ask.
      if (definition.guards) for (const declared of this.#declared.keys()) names.add(declared);
    }
    return found;
  }

  relayTelemetry(troupe: HostedTroupe<never>, isLive: () => boolean): void {
    // Every run starts and stops an engine, so these two events would say nothing about the ensemble.
    for (const name of telemetryNames.filter((name) => name !== "ensemble.started" && name !== "ensemble.stopped")) {
      if (this.telemetry.hears(name)) troupe.on(name, (event) => isLive() && this.telemetry.emit(name, event));
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.liveHosts);
    const members = [...this.#declared.values(), ...this.#started.values()]
      .flatMap(withInner)
      .flatMap(({ members }) => members);
    await Promise.allSettled(members.map(async ({ backend, options }) => backend.release?.(options)));
    await Promise.all([this.#definitions.close(), this.#cluster?.close()]);
  }

  async #define(spec: string): Promise<EnsembleDefinition> {
    const definition = this.#started.get(spec) ?? (await this.#definitions.define(JSON.parse(spec)));
    this.#started.set(spec, definition);
    return definition;
  }

  /** The cluster's `kv`. A worker that does not know Restate's ingress can only keep entries in its own memory. */
  kvFor(tenant: string | undefined): KeyValueStore {
    if (!this.#cluster) return keyValueStoreOf(this.#entries, tenant);
    return (tenant === undefined ? this.#cluster : this.#cluster.forTenant(tenant)).kv;
  }

  clusterFor(tenant: string | undefined): Peers {
    if (this.#cluster) return tenant === undefined ? this.#cluster : this.#cluster.forTenant(tenant);
    const message =
      "A behavior can reach other names only if the worker knows Restate's ingress. Pass --restate URL, or ingress to startWorker.";
    const refuse = () => Promise.reject(new TroupeError("invalid_config", message));
    return { ask: refuse, tell: refuse, notify: refuse };
  }
}

/** A spec's key in the listing of specs. The prefix makes a name such as `__proto__` safe as an object key. */
export const specKey = (name: string): string => `spec ${name}`;
