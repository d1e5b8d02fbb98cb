import { checkConfig } from "@troupe/troupe";
import { type HostOptions, serverUrl, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { rowOfStatus, showEnsembles, statusesOf } from "../output/ensemble-table.ts";
import { exactJson } from "../output/plain-text.ts";
import { loadProject } from "../project.ts";

export async function list(options: HostOptions & { json?: boolean }, context: Context): Promise<void> {
  const url = await serverUrl(options, context);
  const ensembles =
    url === undefined
      ? await checkConfig((await loadProject(options, context)).config)
      : (await withServer(url, context, statusesOf)).map(rowOfStatus);
  if (options.json) context.screen.print(exactJson(ensembles, 2));
  else showEnsembles(context.screen, ensembles);
}
