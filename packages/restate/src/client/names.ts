import { compareNames, listNames, normalizeName, TroupeError } from "@troupe/core";
import { type Directory, format, serviceNames } from "../protocol.ts";
import type { Ingress } from "./ingress.ts";

/** Which ensembles a cluster has. */
export class Names {
  /** Those in the workers' config, as last seen. Any other is asked about each time, since it can be stopped. */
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

  /** Resolves in the order of the calls, so that no request overtakes one that had to ask. */
  async find(ingress: Ingress, given: string): Promise<string> {
    const name = normalizeName(String(given));
    const asked = this.isDeclared(name) ? [name] : this.list(ingress);
    const inTurn = Promise.allSettled([this.#latest, asked]).then(() => asked);
    this.#latest = inTurn;
    const known = await inTurn;
    if (known.includes(name)) return name;
    throw new TroupeError("not_found", `There is no ensemble "${name}". There are: ${listNames(known)}.`);
  }
}
