import { listNames, nearest, TroupeError } from "@troupe/core";
import { createLimiter, type Limiter } from "./limiter.ts";
import { makerOf, type Preset, presets } from "./presets.ts";
import type { ProviderConfig, ProviderSettings } from "./schema.ts";

/** A provider's settings. The config wins over environment variables, which win over the preset. A user's own has only its config. */
export interface Provider extends ProviderConfig {
  name: string;
  backend: "openai" | "anthropic";
  baseUrl: string;
  preset?: Preset;
  /** The environment variable that holds the key, unless the config gives a key. */
  keyVariable?: string;
  limiter: Limiter | undefined;
}

export class Providers {
  readonly #byName = new Map<string, Provider>();

  constructor({ providers = {}, env = process.env }: ProviderSettings) {
    const configs = new Map(Object.entries(providers));
    const read = (variable: string | undefined) => (variable && env[variable]?.trim()) || undefined;
    for (const name of new Set([...presets.keys(), ...configs.keys()])) {
      const preset = presets.get(name);
      const config = configs.get(name) ?? {};
      const baseUrl = config.baseUrl ?? read(preset?.baseUrlVariable) ?? preset?.baseUrl;
      if (!baseUrl) {
        const message = `Provider "${name}" needs a baseUrl. Only these have one built in: ${listNames(presets.keys())}.`;
        throw new TroupeError("invalid_config", message);
      }
      const variables = config.apiKey === undefined ? (preset?.keyVariables ?? []) : [];
      const keyVariable = variables.find(read) ?? variables[0];
      const apiKey = config.apiKey ?? read(keyVariable);
      const backend = config.backend ?? preset?.backend ?? "openai";
      if (preset && backend !== preset.backend) {
        const message = `The provider "${name}" speaks the ${preset.backend} API. For ${backend}, add one under another name.`;
        throw new TroupeError("invalid_config", message);
      }
      const limiter = createLimiter(config);
      this.#byName.set(name, { ...config, name, preset, backend, baseUrl, keyVariable, apiKey, limiter });
    }
  }

  named(name: string): Provider {
    const provider = this.#byName.get(name);
    if (provider) return provider;
    const message = `There is no provider "${name}". There are: ${this.#names()}. Add your own under providers.`;
    throw new TroupeError("invalid_config", message);
  }

  /** Reads `provider:name`, or a name that needs no prefix. */
  route(model: string): { provider: Provider; name: string } | undefined {
    const colon = model.indexOf(":");
    const prefixed = colon > 0 ? this.#byName.get(model.slice(0, colon)) : undefined;
    if (prefixed) return { provider: prefixed, name: model.slice(colon + 1) };
    const maker = colon < 0 ? makerOf(model) : undefined;
    return maker ? { provider: this.named(maker), name: model } : undefined;
  }

  /** The provider of a member that has a model and no backend. */
  serving(model: string): Provider {
    const route = this.route(model);
    if (route?.name) return route.provider;
    const cause = route ? `"${model}" names no model.` : `No provider is known for the model "${model}".`;
    const [, prefix = "", name] = /^([^:/]+)[:/](.+)/.exec(model) ?? [];
    const meant = nearest(prefix, this.#byName.keys());
    const guess = meant ? ` Did you mean "${meant}:${name}"?` : "";
    const advice = `Write it as provider:name, with one of ${this.#names()}, or set backend and baseUrl.`;
    throw new TroupeError("invalid_config", `${cause}${guess} ${advice}`);
  }

  #names(): string {
    return listNames(this.#byName.keys());
  }
}
