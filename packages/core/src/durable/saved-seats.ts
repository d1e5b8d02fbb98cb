import type { AgentDefinition } from "../definition.ts";
import type { Roster } from "../engine/roster.ts";
import type { SavedSeat } from "./saved.ts";
import { holdsSecret, withoutSecrets } from "./secret-options.ts";

/** `closing` says that `onStop` is about to run, which undoes `preRun`. */
export function saveSeats(roster: Roster | undefined, closing: boolean): SavedSeat[] {
  return [...(roster?.changes ?? [])].flatMap(([name, seat]): SavedSeat | [] => {
    if (!seat) return { name, removed: true };
    const { agent, definition, memory, inherited } = seat;
    const current = agent?.record ?? inherited;
    const isUndone = agent && definition.behavior?.onStop && (closing || agent.phase === "stopped");
    // Secrets stay out of the store, so the `preRun` that gave them must give them again.
    const needsPreRun = current?.setUp && (isUndone || holdsSecret(current.options));
    const record = needsPreRun
      ? { ...current, setUp: "init" as const, options: withoutSecrets(current.options) }
      : current;
    const from = roster?.declares(name, definition) ? undefined : definition.name;
    const events = agent?.waitingEvents() ?? seat.inheritedEvents;
    const saved = {
      name,
      from,
      session: memory.session,
      format: memory.format,
      record: record && Object.keys(record).length > 0 ? record : undefined,
      events: events?.length ? events : undefined,
    };
    return Object.values(saved).filter((value) => value !== undefined).length > 1 ? saved : [];
  });
}

/** Returns the seats that the config no longer has. They are kept as they are, in case it has them again. */
export function restoreSeats(
  roster: Roster,
  members: ReadonlyMap<string, AgentDefinition>,
  saved: SavedSeat[],
): SavedSeat[] {
  return saved.filter(({ name, from, removed, session, format, record, events }) => {
    const definition = from === undefined ? roster.definitionOf(name) : members.get(from);
    if (!definition) return true;
    if (removed) roster.remove(name);
    else {
      const seat = roster.add(name, definition);
      seat.inherited = record;
      seat.inheritedEvents = events?.length ? events : undefined;
      Object.assign(seat.memory, { session, format });
    }
    return false;
  });
}
