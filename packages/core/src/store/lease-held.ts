import { TroupeError } from "../values/error.ts";

const cause = Symbol("lease held elsewhere");

/** What a shared store's `acquire` rejects with while another replica has the lease. */
export const leaseHeldElsewhere = (): TroupeError =>
  new TroupeError("stopped", "Another replica is running the conversation.", { cause, retryable: true });

/** Whether a call failed with `leaseHeldElsewhere`. It has then changed nothing, and can go to the conversation's owner. */
export const isHeldElsewhere = (error: unknown): boolean => error instanceof TroupeError && error.cause === cause;

/** For `catch`, in work that the engine begins by itself: the replica that has the lease does that work. */
export function unlessHeldElsewhere(error: unknown): undefined {
  if (!isHeldElsewhere(error)) throw error;
}
