import { contextChecker, defaultModel } from "@troupe/backends";
import {
  type AnyStrategy,
  type EnsembleDefinition,
  functionBackend,
  innerNameOf,
  isStrategy,
  listNames,
  messageOf,
  type ReportProblem,
} from "@troupe/core";
import type { z } from "zod";
import { heapCosts } from "../files/heap-allowance.ts";
import { otherKeysOf } from "../reading/alternatives.ts";
import type { Entry } from "../reading/entry.ts";
import { checkKeysLazily, expectMapping, mendKey } from "../reading/keys.ts";
import { read, readOptional } from "../reading/read.ts";
import { optionKeysOf } from "./backend.ts";
import { readChoice } from "./choice.ts";
import { readGuards } from "./guards.ts";
import { checkNesting, type Enclosing } from "./in-place.ts";
import { nesting } from "./member.ts";
import { type NamedMember, readMembers } from "./members.ts";
import { ensembleShape, noKeysSchema } from "./schemas.ts";
import type { Scope } from "./scope.ts";
import { defaultStrategy, loadStrategies } from "./strategies.ts";

/** An ensemble as read. If problems were reported, `definition` only serves to find more, and must not be run. */
export interface ReadEnsemble {
  entry: Entry;
  definition: EnsembleDefinition;
  namedMembers: NamedMember[];
  /** The ensembles that its members write in place. */
  inner: ReadEnsemble[];
}

/** Where an ensemble that is written in place stands. */
interface Place {
  owner: string;
  member: string;
  enclosing: Enclosing;
}

const commonKeys = ["strategy", ...Object.keys(ensembleShape)];

export async function readEnsemble(entry: Entry, name: string, scope: Scope, place?: Place): Promise<ReadEnsemble> {
  const placeholder = { name, strategy: defaultStrategy, plan: undefined, members: [] };
  const unreadable = { entry, definition: placeholder, namedMembers: [], inner: [] };
  if (!expectMapping(entry, `an ensemble, such as { agent: { model: ${defaultModel} } }`)) return unreadable;
  mendKey(entry, "strategy");
  const named = entry.at("strategy");
  const strategy = named.isGiven ? await readStrategy(named) : defaultStrategy;
  if (!strategy) {
    await checkWithoutStrategy(entry, name, scope);
    return unreadable;
  }

  const { options: optionsSchema = noKeysSchema, roles } = strategy;
  const otherKeys = [...commonKeys, ...Object.keys(roles)];
  await checkEnsembleKeys(entry, strategy, scope);
  const settings = await readSettings(entry, name);
  const { members: namedMembers, isWhole } = await readMembers(entry, place?.member ?? name, strategy, scope);
  entry.reserve(heapCosts.ensemble + namedMembers.length * heapCosts.member);
  const inner = await readInner(namedMembers, name, scope, place?.enclosing);
  const options = await read(entry.without(otherKeys), optionsSchema);
  const members = namedMembers.flatMap(({ name, role, agent }) => (agent ? { name, role, ...agent } : []));
  const definition: EnsembleDefinition = { name, strategy, plan: undefined, members, ...settings };
  if (place) definition.owner = place.owner;
  if (inner.length > 0) definition.inner = inner.map((child) => child.definition);

  const isBuiltIn = strategy === defaultStrategy || (await loadStrategies()).has(strategy.name);
  // A custom strategy's `plan` may rely on member keys, so it is skipped if a member's keys could not be read.
  const isPlannable = options && isWhole && (isBuiltIn || namedMembers.every(({ keys }) => keys));
  if (isPlannable) definition.plan = plan(entry, definition, namedMembers, options);
  if (isBuiltIn && definition.plan) entry.reserve((strategy.roster?.(definition.plan).length ?? 0) * heapCosts.agent);
  return { entry, definition, namedMembers, inner };
}

const readStrategy = async (named: Entry) => readChoice(named, "strategy", await loadStrategies(), isStrategy);

async function checkEnsembleKeys(entry: Entry, strategy: AnyStrategy, scope: Scope): Promise<void> {
  const { options = noKeysSchema } = strategy;
  if (otherKeysOf(options.def)) return;
  await checkKeysLazily(entry, [...commonKeys, ...keysOf(strategy)], async () => {
    const builtIn = [...(await loadStrategies()).values()];
    return (key) => whereElse(key, strategy, builtIn, scope);
  });
}

/** Reads the members that are ensembles written in place, and points each of those members at its ensemble. */
async function readInner(members: NamedMember[], owner: string, scope: Scope, enclosing: Enclosing = []) {
  const inner: ReadEnsemble[] = [];
  for (const member of members) {
    const { inPlace, agent } = member;
    if (!inPlace) continue;
    const name = innerNameOf(owner, member.name);
    member.agent = checkNesting(inPlace.given, enclosing) ? { ...agent, ...nesting(name) } : undefined;
    const place = { owner, member: member.name, enclosing: [...enclosing, inPlace.given] };
    if (member.agent) inner.push(await readEnsemble(inPlace.ensemble, name, scope, place));
  }
  return inner;
}

/** Checks the keys that an unused template of an ensemble has. Its users may add the rest, so no plan is made. */
export async function checkPartialEnsemble(entry: Entry, name: string, scope: Scope): Promise<void> {
  const strategy = await readStrategy(entry.at("strategy"));
  if (!strategy) return;
  const { options = noKeysSchema } = strategy;
  await checkEnsembleKeys(entry, strategy, scope);
  await readSettings(entry, name);
  for (const [key, schema] of Object.entries<z.ZodType>(options.shape)) await readOptional(entry.at(key), schema);
  const roles = Object.entries(strategy.roles).filter(([role]) => entry.at(role).isGiven);
  const { members } = await readMembers(entry, name, { ...strategy, roles: Object.fromEntries(roles) }, scope);
  await readInner(members, name, scope);
}

async function readSettings(entry: Entry, name: string): Promise<Partial<EnsembleDefinition>> {
  const contextSchema = await readOptional(entry.at("contextSchema"), ensembleShape.contextSchema);
  return {
    checkContext: contextSchema && contextChecker(name, contextSchema),
    guards: await readGuards(entry.at("guards")),
    description: await readOptional(entry.at("description"), ensembleShape.description),
    history: await readOptional(entry.at("history"), ensembleShape.history),
    requireConversation: await readOptional(entry.at("requireConversation"), ensembleShape.requireConversation),
    budget: await readOptional(entry.at("budget"), ensembleShape.budget),
    limits: await readOptional(entry.at("limits"), ensembleShape.limits),
    output: await readOptional(entry.at("output"), ensembleShape.output),
  };
}

function plan(
  entry: Entry,
  { strategy, output }: EnsembleDefinition,
  namedMembers: NamedMember[],
  options: object,
): unknown {
  const byRole = Object.entries(strategy.roles).map(([role, kind]) => {
    const inRole = namedMembers.filter((member) => member.role === role);
    const members = inRole.map(({ name, keys = {}, agent }) => ({
      name,
      keys,
      ...(agent?.backend === functionBackend && { isFunction: true }),
      // A member that could not be read counts as able, so that no second problem follows from its first.
      ...((!agent || agent.backend.handlesHandoffs) && { canHandOff: true }),
    }));
    return [role, kind === "many" ? members : members[0]];
  });
  const declaration = { members: Object.fromEntries(byRole), options };
  const warn: ReportProblem = (path, message) => entry.at(...path).warn(message);
  const withWarn = { ...declaration, warn };
  try {
    const plan = strategy.plan
      ? strategy.plan(withWarn, (path, message) => entry.at(...path).report(message))
      : declaration;
    if (output && !strategy.accepts?.(plan).output) {
      const cause = `no single member of this ${strategy.name} writes the answer, so output cannot apply`;
      entry.at("output").report(`${cause}. Make it a stage of a pipeline whose last stage does`);
    }
    return plan;
  } catch (thrown) {
    return entry.report(`the plan of ${strategy.name} threw: ${messageOf(thrown)}`);
  }
}

/** Checks the members of an ensemble whose strategy is unknown, by the built-in strategy that its keys fit best. */
async function checkWithoutStrategy(entry: Entry, name: string, scope: Scope): Promise<void> {
  await readSettings(entry, name);
  if (typeof entry.at("strategy").value !== "string") return;
  const filled = ({ roles }: AnyStrategy) => Object.keys(roles).filter((role) => entry.at(role).isGiven);
  const score = (strategy: AnyStrategy) => filled(strategy).length + (strategy.memberKeys ? 0.5 : 0);
  const strategies = await loadStrategies();
  const [likeliest = defaultStrategy] = [...strategies.values()].sort((a, b) => score(b) - score(a));
  const roles = Object.entries(likeliest.roles).filter(([role]) => entry.at(role).isGiven);
  await readMembers(entry, name, { ...likeliest, roles: Object.fromEntries(roles) }, scope);
}

function keysOf({ roles, options = noKeysSchema }: AnyStrategy): string[] {
  return [...Object.keys(roles), ...Object.keys(options.shape)];
}

function whereElse(key: string, strategy: AnyStrategy, builtIn: AnyStrategy[], { catalog }: Scope): string | undefined {
  const owners = builtIn.filter((other) => keysOf(other).includes(key)).map(({ name }) => name);
  if (owners.length > 0)
    return `It goes with strategy ${listNames(owners)}, but this is ${strategy.name}, which has: ${listNames(keysOf(strategy))}`;
  if (key === "name") return "An ensemble's name is its key under ensembles";
  const memberKeys = ["backend", "use", "behavior", ...[...catalog.backends.values()].flatMap(optionKeysOf)];
  if (!memberKeys.includes(key)) return undefined;
  return `It belongs to a member: put it under ${Object.keys(strategy.roles)[0]}`;
}
