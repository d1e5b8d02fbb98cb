import type { Screen } from "./screen.ts";

export interface EnsembleRow {
  name: string;
  strategy: string;
  description?: string;
  /** Why it cannot run here. */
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
