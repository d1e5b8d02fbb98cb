import type { ErrorCode } from "@troupe/core";
import type { ApiFailure } from "../api-failure.ts";
import type { ResultLine } from "./lines.ts";

/** Error codes by a result line's `subtype` or `stop_reason`. */
const stops = new Map<string | undefined, ErrorCode>([
  ["error_max_turns", "max_steps"],
  ["error_max_budget_usd", "budget_exceeded"],
  ["error_max_structured_output_retries", "invalid_output"],
  ["refusal", "refused"],
  ["max_tokens", "truncated"],
  ["model_context_window_exceeded", "truncated"],
  ["pause_turn", "truncated"],
]);

/** The failure that a result line reports, if any. `lastError` supplies the message if the line has none. */
export function failureIn(line: ResultLine, lastError: string): ApiFailure | undefined {
  const { subtype, stop_reason, terminal_reason = "", is_error, result } = line;
  if (terminal_reason.startsWith("aborted")) return { message: "something interrupted it" };
  // The CLI calls a stop by a hook a success. It counts as `refused`, so that no fallback bypasses the user's hook.
  if (line.prompt_ending?.kind.endsWith("_by_hook") || ["hook_stopped", "tool_deferred"].includes(terminal_reason)) {
    // Only the first paragraph is the reason. The rest of the result quotes the prompt.
    const reason = result?.split("\n\n", 1)[0] || terminal_reason;
    return { code: "refused", message: `a hook in its settings ended the turn: ${reason}` };
  }
  const code = stops.get(subtype) ?? stops.get(stop_reason);
  // `is_error` is checked too, because a failed API call has the subtype "success".
  if (!code && !is_error && !subtype?.startsWith("error")) return undefined;
  const said = line.errors?.join("; ") || (is_error && result) || lastError;
  return { message: said || `it stopped with ${stop_reason ?? subtype}`, status: line.api_error_status, code };
}
