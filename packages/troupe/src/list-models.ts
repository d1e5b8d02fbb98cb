import { describeModels as describeModelsOf, type ListedModel, providerSchema } from "@troupe/backends";
import type { TroupeOptions } from "./create-troupe.ts";
import { placeholderProvider } from "./define/scope.ts";
import { Entry, Reading } from "./reading/entry.ts";
import { read } from "./reading/read.ts";
import type { Config } from "./spec.ts";

type Settings = Pick<Config, "providers"> & Pick<TroupeOptions, "env">;

/** The ids of a provider's models, sorted. `providers` is that section of a config. */
export async function listModels(
  provider: string,
  match?: string | RegExp,
  { providers, env }: Pick<Config, "providers"> & Pick<TroupeOptions, "env"> = {},
): Promise<string[]> {
  return (await describeModels(provider, match, { providers, env })).map(({ id }) => id);
}

/** Like `listModels`, but gives each model with its shutdown date. */
export async function describeModels(
  provider: string,
  match: string | RegExp | undefined,
  { providers = {}, env = process.env }: Settings,
): Promise<ListedModel[]> {
  const reading = new Reading(env);
  const entry = new Entry({ providers }, reading).at("providers", provider);
  // Only the requested provider is read, so the other providers' variables need not be set.
  const settings = entry.isGiven ? await read(entry, providerSchema) : undefined;
  reading.throwIfAny();
  const others = Object.keys(providers ?? {}).filter((name) => name !== provider);
  const configs = settings ? [[provider, settings]] : others.map((name) => [name, placeholderProvider]);
  return describeModelsOf(provider, match, { providers: Object.fromEntries(configs), env });
}
