import { defaultModel } from "@troupe/backends";
import { type EnsembleDefinition, isPlainObject, type Limits, limitsSchema, nameSchema } from "@troupe/core";
import { describeProblems } from "../problems.ts";
import { Entry, Reading } from "../reading/entry.ts";
import { checkKeys, expectMapping, namedEntries } from "../reading/keys.ts";
import { read, readOptional } from "../reading/read.ts";
import type { Environment } from "../reading/variables.ts";
import { readStoreSettings, type StoreSettings } from "../store/store-config.ts";
import { type ReadEnsemble, readEnsemble } from "./ensemble.ts";
import { checkReferences } from "./references.ts";
import { readScope, type Scope } from "./scope.ts";
import { checkUnusedTemplate } from "./unused-template.ts";

/** A config that has been checked, with its names turned into objects. */
export interface Definitions {
  ensembles: EnsembleDefinition[];
  limits: Limits | undefined;
  store: StoreSettings | undefined;
  /** One line for each setting that is valid but should be changed. */
  warnings: string[];
  /** Checks and defines an ensemble that is started later, with this config's templates and providers. */
  define(spec: unknown): Promise<EnsembleDefinition>;
  /** Frees what the backends share. */
  close(): Promise<void>;
}

const sections = ["$schema", "store", "providers", "agents", "ensembles", "limits"];

/** Checks a config and builds its definitions, without starting anything. Throws one error that lists every problem. */
export async function defineAll(config: unknown, env: Environment): Promise<Definitions> {
  const reading = new Reading(env);
  const given = new Entry(config, reading);
  if (!expectMapping(given, "a config: an object, or what loadConfig resolves to")) reading.throwIfAny();
  // As in Compose files, `x-` keys are a place for YAML anchors.
  const root = given.without(given.keys.filter((key) => key.startsWith("x-")));
  checkKeys(root, sections, (key) => whereElse(given.at(key)));

  const scope = await readScope(root);
  const close = () => scope.catalog.close();
  try {
    const limits = await readOptional(root.at("limits"), limitsSchema);
    const store = await readStoreSettings(root.at("store"));
    const ensembles: ReadEnsemble[] = [];
    for (const [name, entry] of namedEntries(root.at("ensembles")))
      ensembles.push(await readEnsemble(entry, name, scope));
    await checkTemplates(scope);
    await checkReferences(ensembles);
    reading.throwIfAny();
    const warnings = describeProblems(reading.warnings);
    const define = (spec: unknown) => defineOne(new Entry(spec, new Reading(env)), scope);
    return { ensembles: ensembles.map(({ definition }) => definition), limits, store, warnings, define, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function defineOne(spec: Entry, scope: Scope): Promise<EnsembleDefinition> {
  if (!expectMapping(spec, 'a spec, such as { name: "a", agent: { backend: "echo" } }')) spec.reading.throwIfAny();
  const name = await read(spec.at("name"), nameSchema);
  const { definition } = await readEnsemble(spec.without(["name"]), name ?? "", scope);
  spec.reading.throwIfAny();
  return definition;
}

async function checkTemplates(scope: Scope): Promise<void> {
  for (const [name, template] of scope.templates) {
    if (!expectMapping(template, `the keys of a member, such as { model: ${defaultModel} }`)) continue;
    if (template.at("name").isGiven)
      template.at("name").report("a template's name is its key. Name the member that uses it");
    if (!scope.usedTemplates.has(name)) await checkUnusedTemplate(template, scope);
  }
}

function whereElse({ value, source }: Entry): string | undefined {
  if (!isPlainObject(value)) return undefined;
  if (["strategy", "agent", "agents", "stages"].some((key) => key in value)) return "An ensemble goes under ensembles";
  if (!source || !("model" in value || "backend" in value)) return undefined;
  return "A template goes under agents, and a key that only holds an anchor begins with x-";
}
