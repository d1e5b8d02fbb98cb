import type { Entry } from "../reading/entry.ts";
import type { Providers } from "./providers.ts";

/** What the ensembles of a config share with those that are started later. */
export interface Scope extends Providers {
  /** The `agents` section, as it was given. */
  templates: ReadonlyMap<string, Entry>;
  usedTemplates: Set<string>;
}
