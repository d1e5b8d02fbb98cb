import { type Catalog, createCatalog, type ProviderConfig, providerSchema } from "@troupe/backends";
import { messageOf } from "@troupe/core";
import type { Entry } from "../reading/entry.ts";
import { namedEntries } from "../reading/keys.ts";
import { read, type UnsetSecrets } from "../reading/read.ts";

export interface Providers {
  catalog: Catalog;
  /** The unset secret variables, by provider name. */
  unsetSecrets: ReadonlyMap<string, UnsetSecrets>;
  /** The `baseUrl` that the config gives each provider. */
  providerUrls: ReadonlyMap<string, string | undefined>;
}

/** Replaces a provider's invalid or unneeded settings, so that its name is still known. The URL is never called. */
export const placeholderProvider: ProviderConfig = { baseUrl: "http://provider.invalid" };

export async function readProviders(section: Entry): Promise<Providers> {
  const { env } = section.reading;
  const unsetSecrets = new Map<string, UnsetSecrets>();
  const providers = new Map<string, ProviderConfig>();
  for (const [name, entry] of namedEntries(section)) {
    const unset: UnsetSecrets = new Set();
    unsetSecrets.set(name, unset);
    if (name.includes(":")) entry.report("a provider's name cannot hold a colon, where provider:model is split");
    const provider = await read(entry, providerSchema, unset);
    providers.set(name, provider && (await isComplete(entry, name, provider)) ? provider : placeholderProvider);
  }
  const providerUrls = new Map([...providers].map(([name, { baseUrl }]) => [name, baseUrl]));
  return { catalog: createCatalog({ providers: Object.fromEntries(providers), env }), unsetSecrets, providerUrls };
}

/** Checks a provider by building a catalog with it, since only the catalog knows which names are presets. */
async function isComplete(entry: Entry, name: string, provider: ProviderConfig): Promise<boolean> {
  try {
    await createCatalog({ providers: { [name]: provider }, env: {} }).close();
    return true;
  } catch (thrown) {
    entry.report(messageOf(thrown));
    return false;
  }
}
