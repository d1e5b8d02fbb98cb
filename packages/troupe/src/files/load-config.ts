import { createReadStream } from "node:fs";
import { dirname, isAbsolute, relative, resolve } from "node:path";
import { isPlainObject, messageOf, TroupeError } from "@troupe/core";
import { configError } from "../problems.ts";
import type { Environment } from "../reading/variables.ts";
import type { Config, EnsembleSpec } from "../spec.ts";
import { decodeText } from "./decode-text.ts";
import { type FindOptions, findConfig } from "./find-config.ts";
import type { Source } from "./source.ts";

const maxBytes = 5 * 1024 * 1024;
const environments = new WeakMap<object, Environment>();
const foldersSearched = new WeakMap<object, string>();

/**
 * Reads a YAML, JSON or TypeScript config: the one at `path`, else the one that `findConfig` finds, else one that
 * offers `echo`. Variables stay unexpanded. `createTroupe` and `checkConfig` check what it says, by file and line.
 */
export async function loadConfig(path?: string, options: FindOptions = {}): Promise<Config> {
  const { env, cwd = "." } = options;
  const file = path === undefined ? await findConfig(options) : resolve(cwd, path);
  const config: Config =
    file === undefined
      ? { ensembles: { echo: { description: "Repeats what it is asked.", agent: { backend: "echo" } } } }
      : await readConfig(file, labelOf(file, cwd));
  if (file === undefined) foldersSearched.set(config, resolve(cwd));
  if (env) environments.set(config, env);
  return config;
}

/** The `env` that `loadConfig` was given for this config, else the process's. */
export function environmentOf(config: Config): Environment {
  return environments.get(config) ?? process.env;
}

/** Explains that no config file was found, if `config` is the default that `loadConfig` returns in that case. */
export function whyDefaultConfig(config: Config): string | undefined {
  const folder = foldersSearched.get(config);
  return folder && `No config was found in ${folder}.`;
}

/** Parses one ensemble's spec from YAML or JSON. `start` validates it later. */
export async function parseSpec(text: string): Promise<EnsembleSpec> {
  const { parseYaml } = await import("./parse-yaml.ts");
  const source = { label: "spec", text: withPlainLineEnds(text) };
  return mappingOf(parseYaml(source), source, "{ agent: { backend: echo } }") as EnsembleSpec;
}

async function readConfig(file: string, label: string): Promise<Config> {
  const source = { label, folder: dirname(file), text: withPlainLineEnds(await readText(file, label)) };
  const example = '{ "ensembles": { "echo": { "agent": { "backend": "echo" } } } }';
  return mappingOf(await parse(source, file), source, example);
}

async function parse(source: Source, file: string): Promise<unknown> {
  if (/^\s*```/.test(source.text))
    throw configError([{ source, offset: 0, message: "this is a Markdown code fence. Remove the lines with ```" }]);
  if (/\.[cm]?[jt]s$/i.test(file))
    return (await import("./import-code.ts")).evaluateConfig({ ...source, isCode: true }, file);
  if (/\.jsonc?$/i.test(file)) return (await import("./parse-json.ts")).parseJson(source);
  return (await import("./parse-yaml.ts")).parseYaml(source);
}

function mappingOf(value: unknown, source: Source, example: string): object {
  if (isPlainObject(value)) return value;
  const found = value === undefined || value === null ? "it is empty" : "expected a mapping of keys at the top";
  throw configError([{ source, offset: 0, message: `${found}. The least that works is ${example}` }]);
}

async function readText(file: string, label: string): Promise<string> {
  try {
    // The size is limited while reading, because a pipe has no size to ask for.
    const bytes = Buffer.concat(await createReadStream(file, { end: maxBytes }).toArray());
    if (bytes.length > maxBytes) throw new TroupeError("invalid_config", `${label}: a config may be 5 MB at most.`);
    return decodeText(bytes, label);
  } catch (cause) {
    if (cause instanceof TroupeError) throw new TroupeError("invalid_config", cause.message);
    const reasons: Record<string, string> = {
      ENOENT: "there is no such file. Check the path, or make a config with `troupe init`.",
      EISDIR: "this is a folder. Name the config file in it.",
    };
    const reason = reasons[Object(cause).code] ?? `it cannot be read: ${messageOf(cause)}`;
    throw new TroupeError("invalid_config", `${label}: ${reason}`, { cause });
  }
}

// The lookbehind keeps a long run of carriage returns from being scanned again from each of them.
const withPlainLineEnds = (text: string) => text.replace(/(?<!\r)\r+\n|\r/g, "\n");

function labelOf(file: string, cwd: string): string {
  const below = relative(cwd, file);
  return below === "" || below.startsWith("..") || isAbsolute(below) ? file : below;
}
