import { type Catalog, createCatalog, type ProviderConfig, providerSchema } from "@troupe/backends";
import { messageOf } from "@troupe/core";
import type { Entry } from "../reading/entry.ts";
import { namedEntries } from "../reading/keys.ts";
import { read, type UnsetSecrets } from "../reading/read.ts";

/** The providers and templates of a config, which ensembles started later can use too. */
export interface Scope {
  catalog: Catalog;
  /** The unset secret variables, by provider name. */
  unsetSecrets: ReadonlyMap<string, UnsetSecrets>;
  /** The `baseUrl` that the config gives each provider. */
  providerUrls: ReadonlyMap<string, string | undefined>;
  /** The `agents` section, as it was given. */
  templates: ReadonlyMap<string, Entry>;
  usedTemplates: Set<string>;
}

/** Replaces a provider's invalid or unneeded settings, so that its name is still known. The URL is never called. */
export const placeholderProvider: ProviderConfig = { baseUrl: "http://provider.invalid" };

export async function readScope(root: Entry): Promise<Scope> {
  const unsetSecrets = new Map<string, UnsetSecrets>();
  const providers = new Map<string, ProviderConfig>();
  for (const [name, entry] of namedEntries(root.at("providers"))) {
    const unset: UnsetSecrets = new Set();
    unsetSecrets.set(name, unset);
    if (name.includes(":")) entry.report("a provider's name cannot hold a colon, where provider:model is split");
    const provider = await read(entry, providerSchema, unset);
    providers.set(name, provider && (await isComplete(entry, name, provider)) ? provider : placeholderProvider);
  }
  const providerUrls = new Map([...providers].map(([name, { baseUrl }]) => [name, baseUrl]));
  const catalog = createCatalog({ providers: Object.fromEntries(providers), env: root.reading.env });
  return { catalog, unsetSecrets, providerUrls, templates: namedEntries(root.at("agents")), usedTemplates: new Set() };
}

/** The provider that a model's name implies, or `undefined` if no provider claims the name. */
export function knownProviderOf(model: string, { catalog }: Scope): string | undefined {
  try {
    return catalog.providerOf(model);
  } catch {
    return undefined;
  }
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
