import { isPlainObject, messageOf } from "@troupe/core";
import { createJiti, type Jiti } from "jiti";
import { configError, type KeyPath } from "../problems.ts";
import { keyOffsets } from "./code-offsets.ts";
import { maxDepth } from "./data-builder.ts";
import { costOfPieces, HeapAllowance, heapCosts } from "./heap-allowance.ts";
import { originOf, origins, type Source } from "./source.ts";

/** Makes the loader for users' code. Importing "troupe" there gives this running copy, even if none is installed. */
async function loader(): Promise<Jiti> {
  const virtualModules = { troupe: await import("../index.ts") };
  return createJiti(import.meta.url, { virtualModules, interopDefault: false });
}

/** The exports of a TypeScript or JavaScript file, or of a package as `from` would import it. */
export async function importModule(specifier: string, from: string): Promise<Record<string, unknown>> {
  const jiti = await loader();
  return Object(await jiti.import(jiti.esmResolve(specifier, { parentURL: from })));
}

/** Runs a config that is code, afresh each time, and gives its default export. */
export async function evaluateConfig(source: Source, file: string): Promise<unknown> {
  assertRoomToCompile(source);
  const jiti = await loader();
  let config: unknown;
  try {
    const exports = Object(await jiti.evalModule(source.text, { filename: file, async: true, forceTranspile: true }));
    config = await (exports.__esModule || "default" in exports ? exports.default : exports);
  } catch (thrown) {
    const message = `it failed to load: ${failureOf(thrown)}`;
    throw configError([{ source, message, offset: offsetOf(thrown, source, file) }]).with({ cause: thrown });
  }
  if (!isPlainObject(config) || Object.keys(config).length === 0)
    throw configError([{ source, message: "expected `export default defineConfig({ ensembles: { … } })`" }]);

  let offsets: Map<string, number> | undefined;
  const mark = (value: unknown, path: KeyPath) => {
    if (!(isPlainObject(value) || Array.isArray(value)) || originOf(value) || path.length > maxDepth) return;
    const locationOf = (key: string | number) => {
      offsets ??= keyOffsets(source.text, file);
      const offset = offsets.get(JSON.stringify([...path, String(key)]));
      return offset === undefined ? undefined : { offset };
    };
    origins.set(value, { source, locationOf });
    for (const [key, child] of Object.entries(value)) mark(child, [...path, key]);
  };
  mark(config, []);
  return config;
}

function assertRoomToCompile(source: Source): void {
  const heap = new HeapAllowance();
  heap.take(costOfPieces(source.text), source);
  // Roughly a token of JavaScript. A template is taken as text only if it holds no code.
  const token = /\/\/.*|"[^"\n]*"|'[^'\n]*'|`[^`$]*`|\w+|\S/g;
  while (token.test(source.text)) heap.take(heapCosts.codeToken, source);
}

/** An error's message without the "Require stack" that Node and the compiler append. */
export function failureOf(thrown: unknown): string {
  const [failure = ""] = messageOf(thrown).split("\nRequire stack:", 1);
  return failure.trim();
}

function offsetOf(thrown: unknown, { text }: Source, file: string): number | undefined {
  const trace = thrown instanceof Error ? (thrown.stack ?? "") : "";
  const line = Number.parseInt(trace.split(`${file}:`)[1] ?? "", 10);
  if (Number.isNaN(line)) return undefined;
  return text.split("\n", line - 1).reduce((offset, before) => offset + before.length + 1, 0);
}
