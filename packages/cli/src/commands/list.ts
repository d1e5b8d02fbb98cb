import { checkConfig } from "@troupe/troupe";
import { type HostOptions, remoteOf, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { rowOfStatus, showEnsembles, statusesOf } from "../output/ensemble-table.ts";
import { exactJson } from "../output/plain-text.ts";
import { loadProject } from "../project.ts";

export async function list(options: HostOptions & { json?: boolean }, context: Context): Promise<void> {
  const remote = await remoteOf(options, context);
  const ensembles =
    remote === undefined
      ? await checkConfig((await loadProject(options, context)).config)
      : (await withServer(remote, context, statusesOf)).map(rowOfStatus);
  if (!options.json) return showEnsembles(context.screen, ensembles);
  // Pick the keys, so that the JSON is the same for local and remote ensembles.
  const rows = ensembles.map(({ name, strategy, description, unavailable }) => ({
    name,
    strategy,
    description,
    unavailable,
  }));
  context.screen.print(exactJson(rows, 2));
}
