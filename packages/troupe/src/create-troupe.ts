import {
  type Clock,
  functionOption,
  type HostedTroupe as HostedOf,
  messageOf,
  parseInput,
  systemClock,
  type Troupe as TroupeOf,
  type WrapBackend,
} from "@troupe/core";
import { z } from "zod";
import { defineAll } from "./define/config.ts";
import { checkValue, describeOutput } from "./describe-output.ts";
import { environmentOf, whyDefaultConfig } from "./files/load-config.ts";
import type { Environment } from "./reading/variables.ts";
import type { Config, NamedEnsembleSpec } from "./spec.ts";
import { engineOn, openStore } from "./store/open-store.ts";
import { keepPruned } from "./store/retention.ts";
import { saveSpec } from "./store/saved-spec.ts";
import { overrideStore } from "./store/store-config.ts";
import { origins } from "./troupe-origin.ts";
import type { DefinedConfig, LiteralConfig, TypedTroupe } from "./typed-troupe.ts";

export type Troupe = TroupeOf<NamedEnsembleSpec>;

export type HostedTroupe = HostedOf<NamedEnsembleSpec>;

export interface TroupeOptions {
  /** For `${VAR}` and providers' keys. Default: the `env` that `loadConfig` was given, else `process.env`. */
  env?: Environment | undefined;
  /** Leaves `init` and `preRun` until an agent's first use, for a program that will ask only one ensemble. */
  lazy?: boolean | undefined;
  clock?: Clock | undefined;
  /** A path or a Postgres URL that replaces the config's `store`. With `false` nothing is locked, resumed or kept. */
  store?: string | false | undefined;
  /** Replaces each member's backend, to record or replay it, say. Nested ensembles are not passed to it. */
  wrapBackend?: WrapBackend | undefined;
}

const optionsSchema = z
  .strictObject({
    env: z.custom<Environment>((env) => typeof env === "object" && env !== null, "expected an object of variables"),
    lazy: z.boolean(),
    store: z.union(
      [z.string(), z.literal(false)],
      "expected the path of a SQLite file, a Postgres URL, or false for memory",
    ),
    wrapBackend: functionOption<WrapBackend>(),
    clock: z.custom<Clock>((clock) => typeof Object(clock).after === "function", "expected a Clock"),
  })
  .partial();

/**
 * Checks the config and starts its ensembles, all or none. Create one for the process, and `close` it at the end.
 *
 * @example
 * const troupe = await createTroupe({ ensembles: { assistant: { agent: { model: "gpt-6.1-terra" } } } });
 * const { text } = await troupe.ask("assistant", "Hello");
 */
export function createTroupe<const Ensembles>(
  config: LiteralConfig<Ensembles> | DefinedConfig<Ensembles>,
  options?: TroupeOptions,
): Promise<TypedTroupe<Ensembles>>;
/** Checks the config and starts its ensembles, all or none. Create one for the process, and `close` it at the end. */
export function createTroupe(config?: Config, options?: TroupeOptions): Promise<HostedTroupe>;
export async function createTroupe(config: Config = {}, options: TroupeOptions = {}): Promise<HostedTroupe> {
  const { env = environmentOf(config), store: named, ...engineOptions } = parseInput(optionsSchema, options, "options");
  const { ensembles, limits, store: declared, define, close } = await defineAll(config, env);
  const settings =
    named === undefined ? declared : named === false ? undefined : await overrideStore(named, declared, env);
  const store = settings && (await openStore(settings));
  let stopPruning = () => {};
  const replaced = new Set<string>();
  const engine = await engineOn<NamedEnsembleSpec>(store, {
    ...engineOptions,
    async define(spec) {
      const definition = await define(spec);
      if (ensembles.some(({ name }) => name === definition.name)) replaced.add(definition.name);
      return definition;
    },
    limits,
    describeOutput,
    checkValue,
    notFoundHint: whyDefaultConfig(config),
    durable: store && { store, saveSpec, defineSaved: (spec) => define(JSON.parse(spec)) },
    onClose() {
      stopPruning();
      return close();
    },
  });
  if (store && settings.retentionDays) {
    const warn = (error: unknown) => engine.warn(`The store could not be pruned: ${messageOf(error)}`);
    stopPruning = keepPruned(store, settings.retentionDays, engineOptions.clock ?? systemClock, warn);
  }
  try {
    await engine.load(ensembles);
  } catch (error) {
    // If the store cannot be written, `close` fails too. That error must not hide why the start failed.
    await engine.troupe.close().catch(() => {});
    throw error;
  }
  origins.set(engine.troupe, { config, env, allowsCopies: !store && !engineOptions.wrapBackend, replaced });
  return engine.troupe;
}
