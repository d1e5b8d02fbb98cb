import { compareNames, listNames, normalizeName, TroupeError } from "@troupe/core";
import { type Directory, format, serviceNames } from "../protocol.ts";
import type { Ingress } from "./ingress.ts";

/** Looks up the names of a cluster's ensembles. */
export class Names {
  /** A cache of the names in the workers' config. Other names are looked up each time, since they can be stopped. */
  readonly #declared = new Set<string>();
  #latest: Promise<unknown> | undefined;

  async list(ingress: Ingress, signal?: AbortSignal): Promise<string[]> {
    const directory = await ingress.read<Directory>(`${serviceNames.directory}/list`, undefined, signal);
    if (directory.format > format)
      throw new TroupeError("invalid_config", "The cluster's workers run a newer Troupe than this. Upgrade it here.");
    const { declared, started } = directory;
    for (const name of declared) this.#declared.add(name);
    return [...new Set([...declared, ...started])].sort(compareNames);
  }

  isDeclared(name: string): boolean {
    return this.#declared.has(name);
  }

  /** Checks a name. Calls resolve in order, so a request with a cached name cannot overtake one that needs a lookup. */
  async find(ingress: Ingress, given: string, notBefore?: Promise<unknown>): Promise<string> {
    const name = normalizeName(String(given));
    const asked = this.isDeclared(name) ? [name] : this.list(ingress);
    const inTurn = Promise.allSettled([this.#latest, asked, notBefore]).then(() => asked);
    this.#latest = inTurn;
    const known = await inTurn;
    if (known.includes(name)) return name;
    throw new TroupeError("not_found", `There is no ensemble "${name}". There are: ${listNames(known)}.`);
  }
}
