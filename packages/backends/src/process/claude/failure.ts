import type { ErrorCode } from "@troupe/core";
import type { ApiFailure } from "../api-failure.ts";
import type { ResultLine } from "./lines.ts";

/** By a result's `subtype` or `stop_reason`. */
const stops = new Map<string | undefined, ErrorCode>([
  ["error_max_turns", "max_steps"],
  ["error_max_budget_usd", "budget_exceeded"],
  ["error_max_structured_output_retries", "invalid_output"],
  ["refusal", "refused"],
  ["max_tokens", "truncated"],
  ["model_context_window_exceeded", "truncated"],
  ["pause_turn", "truncated"],
]);

/** Why a result is no answer, if it is none. `lastError` is what the CLI said before, for a result that says nothing. */
export function failureIn(line: ResultLine, lastError: string): ApiFailure | undefined {
  const { subtype, stop_reason, terminal_reason = "", is_error, result } = line;
  if (terminal_reason.startsWith("aborted")) return { message: "something interrupted it" };
  // A hook is the user's own rule, so no fallback may go round it. The CLI calls these a success.
  if (line.prompt_ending?.kind.endsWith("_by_hook") || ["hook_stopped", "tool_deferred"].includes(terminal_reason)) {
    // The result goes on to quote the prompt.
    const reason = result?.split("\n\n", 1)[0] || terminal_reason;
    return { code: "refused", message: `a hook in its settings ended the turn: ${reason}` };
  }
  const code = stops.get(subtype) ?? stops.get(stop_reason);
  // A failed API call has the subtype "success".
  if (!code && !is_error && !subtype?.startsWith("error")) return undefined;
  const said = line.errors?.join("; ") || (is_error && result) || lastError;
  return { message: said || `it stopped with ${stop_reason ?? subtype}`, status: line.api_error_status, code };
}
