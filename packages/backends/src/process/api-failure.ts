import { type ErrorCode, TroupeError } from "@troupe/core";
import { type PolicyStop, policyAdvice, policyStopIn } from "../http/policy-stop.ts";

const saysTooLong = /(prompt|input) is too long|context window|context.length|input_too_large|request too large \(/i;
const saysQuotaSpent =
  /credit balance|out of credits|quota|(?<!not your )usage limit|hit your .*(limit|cap)|upgrade to plus|(?<!\/)billing/i;

/** Recognises API errors by their text, because the CLIs reword them and often leave out the status. */
const wordings: readonly (readonly [ErrorCode, RegExp])[] = [
  ["context_overflow", saysTooLong],
  ["quota", saysQuotaSpent],
  ["auth", /not logged in|\/login|sign in again|failed to authenticate|api key|missing environment variable/i],
  ["rate_limited", /rate.?limit|limiting requests/i],
  ["truncated", /output token maximum|max_output_tokens/i],
  ["refused", /content_filter|usage policy|flagged for/i],
  ["connection", /connection|unable to connect|stream disconnected|error (sending request|while reading)|timed out/i],
];
const statuses: Readonly<Record<number, ErrorCode>> = {
  401: "auth",
  402: "quota",
  403: "auth",
  413: "context_overflow",
  429: "rate_limited",
};
const passingStatuses = [408, 409];
const maxQuoted = 2000;

export interface ApiFailure {
  /** Must be redacted already, since `apiFailure` shortens it and could cut a key in two. */
  message: string;
  status?: number | undefined;
  code?: ErrorCode | undefined;
  /** Set if the CLI reports a policy stop in a field other than the message. */
  policyStop?: PolicyStop | undefined;
}

export function apiFailure(cli: string, signIn: string, failure: ApiFailure): TroupeError {
  const { message, status, policyStop = policyStopIn(message) } = failure;
  const given = policyStop ? "refused" : failure.code;
  const worded = wordings.find(([, wording]) => wording.test(message))?.[0];
  // Wording about a quota wins over the status, since a 429 can mean a spent quota, which no retry cures.
  const code = given ?? (worded === "quota" ? worded : (status && statuses[status]) || worded) ?? "provider_error";
  const advice: Partial<Record<ErrorCode, string>> = {
    auth: signIn,
    refused: policyStop && policyAdvice[policyStop],
    context_overflow: "Send less, or reset the conversation.",
    max_steps: "Raise its maxSteps if it needs more.",
    budget_exceeded: "Raise its maxBudgetUsd if it needs more.",
  };
  const said = message.trim().slice(0, maxQuoted).replace(/\.$/, "");
  return new TroupeError(code, `${cli} failed: ${said}. ${advice[code] ?? ""}`.trim(), {
    status,
    requestId: /request id: ([\w-]+)/i.exec(message)?.[1],
    retryable: (code === "provider_error" && isPassing(message, status)) || undefined,
  });
}

function isPassing(message: string, status = 0): boolean {
  const saysBusy = /high (demand|load)|overloaded|at capacity/i.test(message);
  return status >= 500 || passingStatuses.includes(status) || saysBusy;
}
