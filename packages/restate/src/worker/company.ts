import {
  dependenciesOf,
  type EngineOptions,
  type EnsembleDefinition,
  type HostedTroupe,
  listNames,
  TroupeError,
} from "@troupe/core";
import { type Peers, Telemetry, telemetryNames } from "@troupe/core/engine-parts";
import type { Config } from "@troupe/troupe";
import {
  type Definitions,
  dayMs,
  defineAll,
  describeOutput,
  environmentOf,
  saveSpec,
} from "@troupe/troupe/engine-parts";
import { Cluster } from "../client/cluster.ts";
import { Ingress, type RestateOptions } from "../client/ingress.ts";

export interface CompanyOptions {
  /** For `${VAR}` and providers' keys. Default `process.env`. */
  env?: Record<string, string | undefined>;
  /** Restate's ingress, through which behaviors `ask`, `tell` and `notify` other names. */
  ingress?: { url: string } & RestateOptions;
  /** Lets callers `start` ensembles. A spec can run commands, so whoever reaches the ingress then has the workers. */
  allowStart?: boolean;
}

/** What one worker's conversations share: the checked config, its connections, and its telemetry. */
export class Company {
  readonly telemetry = new Telemetry();
  readonly allowsStart: boolean;
  readonly retentionMs: number | undefined;
  /** One for each host, which resolves when it has let go of its turns. */
  readonly hosted = new Set<Promise<unknown>>();
  readonly engineOptions: Omit<EngineOptions<never>, "durable">;
  readonly durableOptions = { saveSpec, defineSaved: (spec: string) => this.#define(spec) };
  readonly #definitions: Definitions;
  readonly #declared: Map<string, EnsembleDefinition>;
  /** By spec. Their backends hold connections, so each is made once. */
  readonly #started = new Map<string, EnsembleDefinition>();
  readonly #cluster: Cluster | undefined;

  static async create(config: Config, options: CompanyOptions): Promise<Company> {
    return new Company(await defineAll(config, options.env ?? environmentOf(config)), options);
  }

  private constructor(definitions: Definitions, { ingress, allowStart = false }: CompanyOptions) {
    const { ensembles, limits, store } = definitions;
    this.#definitions = definitions;
    this.#declared = new Map(ensembles.map((definition) => [definition.name, definition]));
    this.#cluster = ingress && new Cluster(new Ingress(ingress.url, ingress), undefined);
    this.allowsStart = allowStart;
    this.retentionMs = store?.retentionDays && store.retentionDays * dayMs;
    this.engineOptions = {
      define: definitions.define,
      limits,
      describeOutput,
      // An engine lasts for one run, and the next one wants the same connections.
      wrapBackend: (backend) => ({ ...backend, release: undefined }),
    };
  }

  get declaredNames(): string[] {
    return [...this.#declared.keys()];
  }

  declares(name: string): boolean {
    return this.#declared.has(name);
  }

  /** An ensemble and all that are below it. */
  async definitionsFor(name: string, specs: Record<string, string>): Promise<EnsembleDefinition[]> {
    const names = new Set([name]);
    const found: EnsembleDefinition[] = [];
    for (const next of names) {
      const spec = Object.hasOwn(specs, specKey(next)) ? specs[specKey(next)] : undefined;
      const definition =
        this.#declared.get(next) ?? (spec !== undefined && this.allowsStart ? await this.#define(spec) : undefined);
      if (!definition)
        throw new TroupeError(
          "not_found",
          `There is no ensemble "${next}". There are: ${listNames(this.declaredNames)}.`,
        );
      found.push(definition);
      for (const child of dependenciesOf(definition)) names.add(child);
    }
    return found;
  }

  relayTelemetry(troupe: HostedTroupe<never>, isLive: () => boolean): void {
    // Each run starts and stops an engine, which is no news.
    for (const name of telemetryNames.filter((name) => name !== "ensemble.started" && name !== "ensemble.stopped")) {
      if (this.telemetry.hears(name)) troupe.on(name, (event) => isLive() && this.telemetry.emit(name, event));
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.hosted);
    const members = [...this.#declared.values(), ...this.#started.values()].flatMap(({ members }) => members);
    await Promise.allSettled(members.map(async ({ backend, options }) => backend.release?.(options)));
    await Promise.all([this.#definitions.close(), this.#cluster?.close()]);
  }

  async #define(spec: string): Promise<EnsembleDefinition> {
    const definition = this.#started.get(spec) ?? (await this.#definitions.define(JSON.parse(spec)));
    this.#started.set(spec, definition);
    return definition;
  }

  peersFor(tenant: string | undefined): Peers {
    const cluster = tenant === undefined ? this.#cluster : this.#cluster?.forTenant(tenant);
    if (cluster)
      return { ask: cluster.ask.bind(cluster), tell: cluster.tell.bind(cluster), notify: cluster.notify.bind(cluster) };
    const refuse = () =>
      Promise.reject(
        new TroupeError(
          "invalid_config",
          "A behavior can reach other names only if the worker knows Restate's ingress. Pass --restate URL, or ingress to startWorker.",
        ),
      );
    return { ask: refuse, tell: refuse, notify: refuse };
  }
}

/** Prefixed, so that a name such as `__proto__` is a key like any other. */
export const specKey = (name: string): string => `spec ${name}`;
