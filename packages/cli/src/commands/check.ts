import { relative } from "node:path";
import { checkConfig } from "@troupe/troupe";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { loadProject, type ProjectOptions } from "../project.ts";

export async function check(options: ProjectOptions, context: Context): Promise<void> {
  const { screen } = context;
  const { file, config } = await loadProject(options, context);
  if (file === undefined)
    throw usageError("There is no config file here. Write one with troupe init, or give --config.");
  const ensembles = await checkConfig(config, { onWarning: (message) => screen.warn(message) });
  const unavailable = ensembles.filter((ensemble) => ensemble.unavailable);
  const caveat = unavailable.length > 0 ? `, ${unavailable.length} unavailable here` : "";
  screen.print(`${relative("", file)} is valid: ${counted(ensembles.length, "ensemble")}${caveat}.`);
  for (const ensemble of unavailable) screen.print(`  ${ensemble.name}: ${ensemble.unavailable}`);
}
