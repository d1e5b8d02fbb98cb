import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { createJiti } from "jiti";
import * as troupe from "troupe";
import * as server from "troupe/server";
import * as testing from "troupe/testing";
import { onTestFinished } from "vitest";

/** The code blocks of a page under docs/. */
export function blocksOf(page: string, language: string): string[] {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  return [...text.matchAll(/^```(\w+)\n(.*?)^```$/gms)].flatMap(([, kind, code]) => (kind === language && code) || []);
}

/** Runs the block whose first line names `file`, and gives its exports. */
export async function importBlock(page: string, file: string): Promise<unknown> {
  const code = blocksOf(page, "ts").find((block) => block.startsWith(`// ${file}\n`));
  if (!code) throw new Error(`${page} has no block ${file}.`);
  const virtualModules = { troupe, "troupe/server": server, "troupe/testing": testing };
  const jiti = createJiti(import.meta.url, { virtualModules, interopDefault: false, fsCache: false });
  return jiti.evalModule(code, { filename: fileURLToPath(new URL(file, import.meta.url)), async: true });
}

/** A troupe that lasts for one test, and sees no variable. */
export async function troupeOf(ensembles: troupe.Config["ensembles"], options?: troupe.TroupeOptions) {
  const made = await troupe.createTroupe({ ensembles }, { env: {}, ...options });
  onTestFinished(() => made.close());
  return made;
}
