// This file is bundled into the browser client, so it must import nothing heavy.
import { TroupeError } from "../values/error.ts";

/** `approvals` takes no filter. One that is given is refused, since ignoring it would show a user everybody's approvals. */
export function assertNoFilter(filter: unknown): void {
  if (filter === undefined) return;
  const message = "approvals takes no arguments. Filter what it gives by ensemble, conversation or token.";
  throw new TroupeError("invalid_input", message);
}
