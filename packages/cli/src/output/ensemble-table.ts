import type { Outage, Status, Troupe } from "@troupe/core";
import { formatSpending } from "./figures.ts";
import type { Screen } from "./screen.ts";

export interface EnsembleRow {
  name: string;
  strategy: string;
  description?: string;
  /** Why the ensemble cannot run here. */
  unavailable?: string;
}

export function showEnsembles(screen: Screen, ensembles: readonly EnsembleRow[]): void {
  if (ensembles.length === 0) screen.note("There are no ensembles.");
  screen.table(
    ensembles.map(({ name, strategy, description = "", unavailable }) => [
      name,
      strategy,
      unavailable ? `unavailable: ${unavailable}` : description,
    ]),
  );
}

export async function statusesOf(troupe: Troupe<never>): Promise<Status[]> {
  return Promise.all((await troupe.list()).map((name) => troupe.status(name)));
}

export function rowOfStatus({ name, strategy, description, phase, reason }: Status): EnsembleRow {
  return { name, strategy, description, unavailable: phase === "unavailable" ? reason : undefined };
}

export function showStatuses(screen: Screen, statuses: readonly Status[]): void {
  const load = ({ running, queued }: Status) => `${running} running, ${queued} queued`;
  screen.table(statuses.map((one) => [one.name, one.strategy, one.phase, load(one), formatSpending(one)]));
  const outages = new Map(statuses.flatMap(({ outages = [] }) => outages).map((outage) => [outage.provider, outage]));
  for (const outage of outages.values()) screen.print(describeOutage(outage));
}

function describeOutage({ provider, code, status, since, retryAt, waiting }: Outage): string {
  const seconds = (ms: number) => `${Math.max(Math.round(ms / 1000), 0)} s`;
  const how = `${provider} has been down for ${seconds(Date.now() - since)} (${status ?? code})`;
  return `${how}: ${waiting} waiting, next try in ${seconds(retryAt - Date.now())}`;
}

export function showStatus(screen: Screen, status: Status): void {
  showStatuses(screen, [status]);
  if (status.reason) screen.print(status.reason);
  if (status.expired > 0) screen.print(`Results that expired uncollected: ${status.expired}`);
  screen.table(
    status.agents.map(({ name, backend, ensemble, phase, queued }) => [
      `- ${name}`,
      ensemble ? `${backend} ${ensemble}` : backend,
      phase,
      queued > 0 ? `${queued} in its mailbox` : "",
    ]),
  );
}
