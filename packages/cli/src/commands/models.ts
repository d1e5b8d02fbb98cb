import { abortable } from "@troupe/core";
import { describeModels } from "@troupe/troupe/engine-parts";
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
  const found = await abortable(describeModels(provider, match, { providers: config.providers }), signal);
  if (found.length === 0) screen.note(`${provider} lists no models${match ? ` that match "${match}"` : ""}.`);
  // A tab sets the date apart, so that `cut -f1` gives the ids. Providers go on listing models that are shut down.
  for (const { id, shutdownDate } of found) screen.print(shutdownDate ? `${id}\tshutdown ${shutdownDate}` : id);
}
