import { listModels as listModelsOf, providerSchema } from "@troupe/backends";
import type { TroupeOptions } from "./create-troupe.ts";
import { standIn } from "./define/providers.ts";
import { Entry, Reading } from "./reading/entry.ts";
import { read } from "./reading/read.ts";
import type { Config } from "./spec.ts";

/** The ids of a provider's models, sorted. `providers` is that section of a config. */
export async function listModels(
  provider: string,
  match?: string | RegExp,
  { providers = {}, env = process.env }: Pick<Config, "providers"> & Pick<TroupeOptions, "env"> = {},
): Promise<string[]> {
  const reading = new Reading(env);
  const entry = new Entry({ providers }, reading).at("providers", provider);
  // Only the provider that is asked needs its variables.
  const settings = entry.isGiven ? await read(entry, providerSchema) : undefined;
  reading.throwIfAny();
  if (settings) return listModelsOf(provider, match, { providers: { [provider]: settings }, env });
  const others = Object.keys(providers ?? {}).filter((name) => name !== provider);
  return listModelsOf(provider, match, { providers: Object.fromEntries(others.map((name) => [name, standIn])), env });
}
