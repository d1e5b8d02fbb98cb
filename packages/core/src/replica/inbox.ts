import type { Finished } from "../contracts/troupe.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { outcomeIn } from "../store/stored-history.ts";
import type { AddressRange } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import type { ReplicaParts } from "./parts.ts";
import { assertRunsSomewhere } from "./requests.ts";

export async function inbox(parts: ReplicaParts, { name }: Ensemble, range: AddressRange): Promise<Finished[]> {
  return collect(parts, name, await uncollected(parts, name, range, true));
}

/** Waits for the tells so far and collects them. If `signal` aborts with a timeout, it collects those that have finished. */
export async function drain(
  parts: ReplicaParts,
  ensemble: Ensemble,
  range: AddressRange,
  signal: AbortSignal,
): Promise<Finished[]> {
  const { name } = ensemble;
  const told = await uncollected(parts, name, range, false);
  // The newest open tell is likely to finish last, so waiting for it takes few rounds.
  const lastOpen = () => parts.query((catalog) => catalog.lastOpen(name, told));
  try {
    for (let open = await lastOpen(); open !== undefined; open = await lastOpen()) {
      await assertRunsSomewhere(parts, ensemble);
      await parts.store.whenSettled(name, open, signal);
    }
  } catch (error) {
    if (!(error instanceof TroupeError) || error.code !== "timeout") throw error;
  }
  return collect(parts, name, told);
}

async function uncollected(parts: ReplicaParts, name: string, range: AddressRange, settledOnly: boolean) {
  const told = await parts.query((catalog) => catalog.uncollected(name, range, { settledOnly }));
  return told.map(({ number }) => number);
}

async function collect(parts: ReplicaParts, name: string, numbers: number[]): Promise<Finished[]> {
  const rows = numbers.length === 0 ? [] : await parts.query((catalog) => catalog.collect(name, numbers));
  return rows.map(({ token, outcome }) => ({ token, ...outcomeIn(token, outcome ?? "") }));
}
