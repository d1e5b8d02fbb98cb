// The browser client has this too, so it imports nothing heavy.
import { TroupeError } from "../values/error.ts";

/** To ignore a filter would show a user everybody's approvals. */
export function assertNoFilter(filter: unknown): void {
  if (filter === undefined) return;
  throw new TroupeError(
    "invalid_input",
    "approvals takes no arguments. Filter what it gives by ensemble, conversation or token.",
  );
}
