import type { Finished } from "../contracts/troupe.ts";
import { sizeOfOutcome } from "../conversation/sizes.ts";
import type { Ensemble } from "../engine/ensemble.ts";
import { ChunkedRead } from "../store/chunked-read.ts";
import { outcomeIn } from "../store/stored-history.ts";
import type { AddressRange } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import type { ReplicaParts } from "./parts.ts";
import { assertRunsSomewhere } from "./requests.ts";

/** Collects as many of the finished tells as fit one answer. */
export async function inbox(parts: ReplicaParts, { name }: Ensemble, range: AddressRange): Promise<Finished[]> {
  const told = await uncollected(parts, name, range, true);
  const finished: Finished[] = [];
  const read = new ChunkedRead(parts.services.memory.maxAnswerBytes);
  while (told.length > 0 && !read.isFull) {
    try {
      for (const result of await collect(parts, name, told.splice(0, read.chunkSize))) {
        read.count(2 * sizeOfOutcome(result));
        finished.push(result);
      }
    } catch (error) {
      // The earlier chunks are marked as collected, so their results have to reach the caller.
      if (finished.length === 0) throw error;
      break;
    }
  }
  return finished;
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
