import type { Backend, BackendOptions } from "../contracts/backend.ts";
import type { Overrides } from "../contracts/request-options.ts";
import { TroupeError } from "../values/error.ts";
import { listNames } from "../values/name.ts";
import { parseInput } from "../values/parse-input.ts";

/** Returns `options` with `changes` applied. Each change is validated by the backend's own schema. */
export function withOptions(backend: Backend, options: BackendOptions, changes: BackendOptions): BackendOptions {
  const shape = backend.options?.shape;
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const checked = given.map(([key, value]) => {
    if (!shape) return [key, value];
    if (Object.hasOwn(shape, key)) return [key, parseInput(shape[key], value, `option ${key}`)];
    const message = `The ${backend.name} backend has no option "${key}". It has: ${listNames(Object.keys(shape))}.`;
    throw new TroupeError("invalid_input", message);
  });
  return { ...options, ...Object.fromEntries(checked) };
}

export function withOverrides(
  backend: Backend,
  options: BackendOptions,
  overrides: Overrides | undefined,
): BackendOptions {
  if (!overrides) return options;
  const applicable = Object.entries(overrides).filter(([key]) => backend.overridable?.includes(key));
  return applicable.length === 0 ? options : withOptions(backend, options, Object.fromEntries(applicable));
}
