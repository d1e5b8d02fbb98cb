import { createCatalog } from "@troupe/backends";
import {
  type Clock,
  Engine,
  type EnsembleDefinition,
  nestedBackend,
  TroupeError,
  type Troupe as TroupeOf,
  parseInput,
} from "@troupe/core";
import * as strategies from "@troupe/strategies";

export type Troupe = TroupeOf<{ name: string; [key: string]: unknown }>;
export interface TroupeOptions {
  clock?: Clock;
  lazy?: boolean;
  env?: Record<string, string | undefined>;
}

export async function createTroupe(
  config = {},
  { clock, lazy, env = process.env }: TroupeOptions = {},
): Promise<Troupe> {
  const catalog = createCatalog({ providers: config.providers, env });
  function define({
    name,
    strategy: given = "solo",
    description,
    history,
    budget,
    limits,
    output,
    ...rest
  }): EnsembleDefinition {
    const strategy = typeof given === "string" ? strategies[given] : given;
    const all = [];
    const member = (spec, fallbackName) => {
      const {
        name = spec.use ?? spec.ensemble ?? fallbackName,
        use,
        backend: wanted,
        output,
        behavior,
        turnTimeoutMs,
        restart,
        ...own
      } = { ...config.agents?.[spec.use], ...spec };
      const keys = {};
      for (const key of Object.keys(strategy.memberKeys?.shape ?? {})) {
        keys[key] = own[key];
        delete own[key];
      }
      const backend = own.ensemble
        ? nestedBackend
        : typeof wanted === "string"
          ? catalog.backends.get(wanted)
          : (wanted ?? catalog.backendFor(own.model));
      if (!backend) throw new TroupeError("invalid_config", `There is no backend "${wanted}".`);
      const options = backend.options ? parseInput(backend.options, own, "options", "invalid_config") : own;
      all.push({
        name,
        backend,
        options,
        output,
        behavior,
        turnTimeoutMs,
        restart: restart === false ? { max: 0 } : restart,
      });
      return { name, keys };
    };
    const members = {};
    for (const [role, kind] of Object.entries(strategy.roles)) {
      members[role] =
        kind === "many"
          ? (rest[role] ?? []).map((spec, index) => member(spec, `${role.replace(/s$/, "")}-${index + 1}`))
          : rest[role] && member(rest[role], given === "solo" ? name : given === "pool" ? "worker" : role);
      delete rest[role];
    }
    const declaration = {
      members,
      options: strategy.options ? parseInput(strategy.options, rest, "options", "invalid_config") : {},
    };
    const plan = strategy.plan
      ? strategy.plan(declaration, (path, message) => {
          throw new TroupeError("invalid_config", `${path.join(".")}: ${message}`);
        })
      : declaration;
    return { name, description, strategy, plan, members: all, history, budget, limits, output };
  }
  const engine = new Engine({ define, limits: config.limits, clock, lazy, onClose: () => catalog.close() });
  await engine.load(Object.entries(config.ensembles ?? {}).map(([name, spec]) => define({ ...spec, name })));
  return engine;
}
