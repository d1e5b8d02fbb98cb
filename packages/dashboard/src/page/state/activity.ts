import { signal } from "@preact/signals";
import type { RequestRecord, TelemetryEvents } from "troupe/client";
import { isUnderWay } from "../run/run.ts";
import { coalesce } from "./coalesce.ts";

export interface OpenTurn {
  ensemble: string;
  agent: string;
  /** The turn's number. Absent if the turn was found in a request's record and not through an event. */
  turn?: number;
}

/** Open turns by token, in every conversation. `status` cannot supply these, since it covers only one conversation. */
const open = new Map<string, OpenTurn[]>();

/** The turns that are under way, by token. */
export const openTurns = signal<ReadonlyMap<string, OpenTurn[]>>(new Map());

const publish = coalesce(100, () => {
  openTurns.value = new Map(open);
});

function change(token: string, edit: (turns: OpenTurn[]) => OpenTurn[]): void {
  const turns = edit(open.get(token) ?? []);
  if (turns.length > 0) open.set(token, turns);
  else open.delete(token);
  publish();
}

export function turnStarted({ token, ensemble, agent, turn }: TelemetryEvents["turn.started"]): void {
  change(token, (turns) => [...turns, { ensemble, agent, turn }]);
}

export function turnFinished({ token, agent, turn }: TelemetryEvents["turn.finished"]): void {
  change(token, (turns) => turns.filter((other) => other.agent !== agent || (other.turn ?? turn) !== turn));
}

export function requestEnded({ token }: { token: string }): void {
  change(token, () => []);
}

/** Adds a record's open turns, which began before the page was listening for events. */
export function findTurnsIn(ensemble: string, record: RequestRecord): void {
  const found = record.turns.filter((turn) => isUnderWay(record, turn)).map(({ agent }) => ({ ensemble, agent }));
  change(record.token, (turns) => [...turns, ...found]);
}

/** Makes an ensemble's open turns those of `records`. */
export function replaceTurns(ensemble: string, records: RequestRecord[]): void {
  for (const [token, turns] of open) if (turns.some((turn) => turn.ensemble === ensemble)) requestEnded({ token });
  for (const record of records) findTurnsIn(ensemble, record);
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
