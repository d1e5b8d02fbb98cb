import { fromOpenRouter, toOpenRouter, withoutSnapshot } from "./model-name.ts";
import { type OutdatedModels, outdatedModels } from "./models.ts";
import { presets } from "./presets.ts";

const byName = new Map(outdatedModels.flatMap((row) => row.names.map((name) => [name, row] as const)));

/** The row of `outdatedModels` for a model. A fine-tuned model, `ft:BASE:…`, shuts down with its base model. */
export function outdatedRowOf(model: string): OutdatedModels | undefined {
  const base = /^ft:([^:]+)/.exec(model)?.[1] ?? model;
  return byName.get(base) ?? byName.get(withoutSnapshot(base));
}

/** The preset that stands for the server at this URL, if there is one. */
export function presetAt(baseUrl: string): string | undefined {
  const host = URL.canParse(baseUrl) ? new URL(baseUrl).host : undefined;
  return [...presets].find(([, preset]) => new URL(preset.baseUrl).host === host)?.[0];
}

export interface Retirement {
  /** The shutdown date as YYYY-MM-DD, in the past or the future. */
  shutdown: string;
  /** The model to use instead, as the same provider names it. */
  replacement: string;
}

/**
 * When a model shuts down at a provider. The dates hold at the model's maker, and at OpenRouter, which passes calls on
 * to the maker. Any other server has a schedule of its own.
 */
export function retirementOf(model: string, provider: string): Retirement | undefined {
  const isRouted = provider === "openrouter";
  // OpenRouter's variants, such as `:online`, are the same model.
  const row = outdatedRowOf(isRouted ? (fromOpenRouter(model.replace(/:\w+$/, "")) ?? "") : model);
  if (!row?.shutdown || !(isRouted || row.maker === provider)) return undefined;
  return { shutdown: row.shutdown, replacement: isRouted ? toOpenRouter(row.replacement, model) : row.replacement };
}
