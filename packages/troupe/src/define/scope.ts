import type { Entry } from "../reading/entry.ts";
import type { Providers } from "./providers.ts";

/** The providers and templates of a config, which ensembles started later can use too. */
export interface Scope extends Providers {
  /** The `agents` section, as it was given. */
  templates: ReadonlyMap<string, Entry>;
  usedTemplates: Set<string>;
}
