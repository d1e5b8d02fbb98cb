import { TroupeError } from "../error.ts";

// What every engine says in the same words.

export function assertOwner(tenant: string | undefined, what: string): void {
  if (tenant !== undefined) throw new TroupeError("auth", `A tenant cannot ${what}.`);
}

export const noSuchRequest = (ensemble: string, token: string): TroupeError =>
  new TroupeError("not_found", `"${ensemble}" has no request ${String(token)}. Use a token that it gave.`);

export const expiredRequest = (token: string, why = "It has been pruned, or its conversation reset."): TroupeError =>
  new TroupeError("expired", `The request ${token} is no longer kept. ${why}`);

export const noSuchApproval = (id: string): TroupeError =>
  new TroupeError("not_found", `No tool call "${id}" is waiting. It may have been decided or cancelled.`);
