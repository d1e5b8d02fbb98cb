import { z } from "zod";
import { messageOf, TroupeError } from "../values/error.ts";

/** The error for one damaged record in an otherwise sound store. Only the work that depends on that record fails. */
export function unreadable(what: string, cause: unknown, wayOut: string): TroupeError {
  const [issue] = cause instanceof z.ZodError ? cause.issues : [];
  // A syntax error's message is left out, because it quotes the stored text, which is a user's.
  const fault = cause instanceof SyntaxError ? "it is not JSON" : messageOf(cause);
  const why = issue ? `${issue.path.join(".")}: ${issue.message}` : fault;
  return new TroupeError("store_error", `${what} is unreadable in the store (${why}). ${wayOut}`, {
    cause,
    retryable: false,
  });
}
