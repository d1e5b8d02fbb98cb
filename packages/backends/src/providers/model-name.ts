const snapshotSuffix = /-(\d{4}-\d{2}-\d{2}|\d{8}|\d{3,4}|latest)$/;

/** A model's name in lower case, without the date or number of a snapshot: `name-2026-11-03` is `name`. */
export const withoutSnapshot = (model: string): string => model.toLowerCase().replace(snapshotSuffix, "");

/** OpenRouter's prefixes for the makers that have a preset. */
const openRouterPrefix = /^(openai|anthropic|google|x-ai)\//;

/** Turns an OpenRouter model name into the maker's. OpenRouter adds a prefix, and puts a dot in Claude's versions. */
export function fromOpenRouter(model: string): string | undefined {
  if (!openRouterPrefix.test(model)) return undefined;
  const name = model.replace(openRouterPrefix, "");
  return name.startsWith("claude-") ? name.replaceAll(".", "-") : name;
}

/** OpenRouter's name for `model`, given its name for another model of the same maker. */
export function toOpenRouter(model: string, sibling: string): string {
  const prefix = openRouterPrefix.exec(sibling)?.[0] ?? "";
  return prefix + (model.startsWith("claude-") ? model.replace(/(\d)-(\d)/, "$1.$2") : model);
}
