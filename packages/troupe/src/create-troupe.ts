import {
  type Clock,
  Engine,
  functionOption,
  parseInput,
  type Troupe as TroupeOf,
  type WrapBackend,
} from "@troupe/core";
import { z } from "zod";
import { defineAll } from "./define/config.ts";
import { environmentOf } from "./files/load-config.ts";
import type { Environment } from "./reading/variables.ts";
import type { Config, NamedEnsembleSpec } from "./spec.ts";

export type Troupe = TroupeOf<NamedEnsembleSpec>;

export interface TroupeOptions {
  /** For `${VAR}` and providers' keys. Default: the `env` that `loadConfig` was given, else `process.env`. */
  env?: Environment;
  /** Leaves `init` and `preRun` until an agent's first use, for a program that will ask only one ensemble. */
  lazy?: boolean;
  clock?: Clock;
  /** Replaces each member's backend, to record or replay it, say. Nested ensembles are not passed to it. */
  wrapBackend?: WrapBackend;
}

const optionsSchema = z
  .strictObject({
    env: z.custom<Environment>((env) => typeof env === "object" && env !== null, "expected an object of variables"),
    lazy: z.boolean(),
    wrapBackend: functionOption<WrapBackend>(),
    clock: z.custom<Clock>((clock) => typeof Object(clock).after === "function", "expected a Clock"),
  })
  .partial();

/** Checks the config and starts its ensembles, all or none. */
export async function createTroupe(config: Config = {}, options: TroupeOptions = {}): Promise<Troupe> {
  const { env = environmentOf(config), ...engineOptions } = parseInput(optionsSchema, options, "options");
  const { ensembles, limits, define, close } = await defineAll(config, env);
  const engine = new Engine<NamedEnsembleSpec>({ ...engineOptions, define, limits, onClose: close });
  try {
    await engine.load(ensembles);
  } catch (error) {
    await engine.close();
    throw error;
  }
  return engine;
}
