import { advice, isPlainObject } from "@troupe/core";
import { quote } from "../problems.ts";
import type { Entry } from "../reading/entry.ts";
import { read } from "../reading/read.ts";
import { memberShape } from "./schemas.ts";
import type { Scope } from "./scope.ts";

/** Merges a template's keys into the member that uses it. Each key keeps its own line for error messages. */
export async function applyTemplate(member: Entry, scope: Scope, trail: string[] = []): Promise<Entry | undefined> {
  const use = member.at("use");
  if (!use.isGiven) return member;
  const name = await read(use, memberShape.use);
  if (name === undefined) return undefined;
  const template = scope.templates.get(name)?.rereadIn(member.reading);
  if (!template) {
    const names = [...scope.templates.keys()];
    return use.reportIfFirst(`there is no template ${quote(name)} under agents. ${advice(name, names)}`);
  }
  if (trail.includes(name))
    return use.report(`a template cannot use itself: ${[...trail.slice(trail.indexOf(name)), name].join(" → ")}`);
  scope.usedTemplates.add(name);
  const base = isPlainObject(template.value) ? await applyTemplate(template, scope, [...trail, name]) : undefined;
  return base && member.with([...base.without(["name"]).children, ...member.children]);
}
