import { existsSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, relative } from "node:path";
import { recommendedModels } from "@troupe/backends";
import { findConfig } from "@troupe/troupe";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import type { ProjectOptions } from "../project.ts";

const schemaFile = "node_modules/troupe/config/troupe.schema.json";

const starter = `# Try it: troupe ask echo hello
ensembles:
  echo:
    description: Repeats what you say.
    agent: { backend: echo }

  review:
    description: Two scripted reviewers vote. No model is called.
    strategy: consensus
    verdicts: [approve, reject]
    agents:
      - { name: safety, backend: script, replies: ["Nothing here can lose data.\\nVERDICT: approve"] }
      - { name: style, backend: script, replies: ["It reads well.\\nVERDICT: approve"] }

  # A real model. Put OPENAI_API_KEY in the environment or in .env, and uncomment:
  # assistant:
  #   agent: { model: ${recommendedModels.openai.small}, instructions: Answer briefly. }
`;

export async function init(options: ProjectOptions, { screen }: Context): Promise<void> {
  // Refuse if any config can be found here, because a new troupe.yaml could take precedence over that config.
  const file = options.config ?? (await findConfig({ env: {} })) ?? "troupe.yaml";
  if (existsSync(file)) {
    throw usageError(`${relative("", file)} already exists, and was left as it is. For another, give --config FILE.`);
  }
  if (!/\.ya?ml$/i.test(file)) throw usageError(`troupe init writes YAML, so ${file} must end in .yaml.`);

  const schema = existsSync(schemaFile)
    ? `# yaml-language-server: $schema=${relative(dirname(file), schemaFile)}\n`
    : "";
  await mkdir(dirname(file), { recursive: true });
  await writeFile(file, schema + starter, { flag: "wx" });
  const command = options.config ? `troupe --config ${file}` : "troupe";
  screen.print(`Wrote ${file}. Try it with: ${command} ask review "Is it ready?"`);
}
