import { signal } from "@preact/signals";
import type { TelemetryEvents } from "troupe/client";
import { coalesce } from "./coalesce.ts";

type Started = TelemetryEvents["turn.started"];
export type OpenTurn = Pick<Started, "ensemble" | "agent" | "turn">;

/** By token, then by number. `status` has the agents of one conversation only, while this covers all. */
const open = new Map<string, Map<number, OpenTurn>>();

/** The turns that are under way, by token. */
export const openTurns = signal<ReadonlyMap<string, OpenTurn[]>>(new Map());

const publish = coalesce(100, () => {
  openTurns.value = new Map([...open].map(([token, turns]) => [token, [...turns.values()]]));
});

export function turnStarted({ token, ensemble, agent, turn }: Started): void {
  open.set(token, (open.get(token) ?? new Map()).set(turn, { ensemble, agent, turn }));
  publish();
}

export function turnFinished({ token, turn }: TelemetryEvents["turn.finished"]): void {
  const turns = open.get(token);
  turns?.delete(turn);
  if (turns?.size === 0) open.delete(token);
  publish();
}

export function forgetTurns(): void {
  open.clear();
  publish();
}

/** The paths of an ensemble's members that are in a turn, and of the nested ensembles around them. */
export function busyIn(name: string): Set<string> {
  const turns = [...openTurns.value.values()].flat().filter(({ ensemble }) => ensemble === name);
  return new Set(
    turns.flatMap(({ agent }) => agent.split("/").map((_, depth, path) => path.slice(0, depth + 1).join("/"))),
  );
}
