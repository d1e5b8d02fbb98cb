import type { Turn } from "@troupe/core";

const nothing = Symbol("not recorded");

/** What the turn has recorded under a key, if anything. It records nothing itself, since its work fails. */
export async function recall<Result>(turn: Pick<Turn, "record">, key: string): Promise<Result | undefined> {
  try {
    return await turn.record<Result>(key, () => Promise.reject(nothing));
  } catch (thrown) {
    if (thrown === nothing) return undefined;
    throw thrown;
  }
}
