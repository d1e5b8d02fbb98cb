import type { Turn } from "@troupe/core";

const nothing = Symbol("not recorded");

/** Reads what the turn has recorded under a key. The work given to `record` rejects, so nothing new is recorded. */
export async function recall<Result>(turn: Pick<Turn, "record">, key: string): Promise<Result | undefined> {
  try {
    return await turn.record<Result>(key, () => Promise.reject(nothing));
  } catch (thrown) {
    if (thrown === nothing) return undefined;
    throw thrown;
  }
}
