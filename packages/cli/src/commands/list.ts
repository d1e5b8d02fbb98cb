import { checkConfig } from "@troupe/troupe";
import type { Context } from "../lifetime.ts";
import { showEnsembles } from "../output/ensemble-table.ts";
import { exactJson } from "../output/plain-text.ts";
import { loadProject, type ProjectOptions } from "../project.ts";

export async function list(options: ProjectOptions & { json?: boolean }, context: Context): Promise<void> {
  const { config } = await loadProject(options, context);
  const ensembles = await checkConfig(config);
  if (options.json) context.screen.print(exactJson(ensembles, 2));
  else showEnsembles(context.screen, ensembles);
}
