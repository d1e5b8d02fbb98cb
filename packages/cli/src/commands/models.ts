import { abortable } from "@troupe/core";
import { listModels } from "@troupe/troupe";
import type { Context } from "../lifetime.ts";
import { loadProject, type ProjectOptions } from "../project.ts";

export async function models(
  provider: string,
  match: string | undefined,
  options: ProjectOptions,
  context: Context,
): Promise<void> {
  const { screen, signal } = context;
  const { config } = await loadProject(options, context);
  const found = await abortable(listModels(provider, match, { providers: config.providers }), signal);
  if (found.length === 0) screen.note(`${provider} lists no models${match ? ` that match "${match}"` : ""}.`);
  for (const id of found) screen.print(id);
}
