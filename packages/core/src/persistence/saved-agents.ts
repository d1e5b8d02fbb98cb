import type { AgentDefinition } from "../contracts/definition.ts";
import type { Roster } from "../conversation/roster.ts";
import type { SavedAgent } from "../store/saved.ts";
import { holdsSecret, withoutSecrets } from "../values/secrets.ts";

/** `closing` says that `onStop` is about to run, which undoes `preRun`. */
export function saveAgents(roster: Roster | undefined, closing: boolean): SavedAgent[] {
  return [...(roster?.changes ?? [])].flatMap(([name, ref]): SavedAgent | [] => {
    if (!ref) return { name, removed: true };
    const { agent, definition, session, inherited } = ref;
    const current = agent?.record ?? inherited;
    const isUndone = agent && definition.behavior?.onStop && (closing || agent.phase === "stopped");
    // Secrets stay out of the store, so the `preRun` that gave them must give them again.
    const needsPreRun = current?.setUp && (isUndone || holdsSecret(current.options));
    const record = needsPreRun
      ? { ...current, setUp: "init" as const, options: withoutSecrets(current.options) }
      : current;
    const from = roster?.declares(name, definition) ? undefined : definition.name;
    const events = agent?.waitingEvents() ?? ref.inheritedEvents;
    const saved = {
      name,
      from,
      session: session.data,
      format: session.format,
      record: record && Object.keys(record).length > 0 ? record : undefined,
      events: events?.length ? events : undefined,
    };
    return Object.values(saved).filter((value) => value !== undefined).length > 1 ? saved : [];
  });
}

/** Returns the saved agents that the config no longer has. The caller keeps them, in case a later config has them again. */
export function restoreAgents(
  roster: Roster,
  members: ReadonlyMap<string, AgentDefinition>,
  saved: SavedAgent[],
): SavedAgent[] {
  return saved.filter(({ name, from, removed, session, format, record, events }) => {
    const definition = from === undefined ? roster.definitionOf(name) : members.get(from);
    if (!definition) return true;
    if (removed) roster.remove(name);
    else {
      const ref = roster.add(name, definition);
      ref.inherited = record;
      ref.inheritedEvents = events?.length ? events : undefined;
      Object.assign(ref.session, { data: session, format });
    }
    return false;
  });
}
