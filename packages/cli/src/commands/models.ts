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
  const dated = ({ id, shutdownDate }: (typeof found)[number]) =>
    shutdownDate ? `${id}  shutdown ${shutdownDate}` : id;
  // A script takes each line of standard output as an id, so in a pipe the dates go to standard error.
  const isPiped = !process.stdout.isTTY;
  for (const model of found) screen.print(isPiped ? model.id : dated(model));
  for (const model of found) if (isPiped && model.shutdownDate) screen.note(dated(model));
}
