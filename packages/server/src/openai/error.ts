import type { Failure } from "../failure.ts";

const typeByStatus: Readonly<Record<number, string>> = {
  401: "authentication_error",
  403: "permission_error",
  429: "rate_limit_error",
};

/** Maps Troupe's error codes to the OpenAI codes that clients handle specially. */
const knownCodes: Readonly<Record<string, string>> = {
  context_overflow: "context_length_exceeded",
  rate_limited: "rate_limit_exceeded",
};

export function errorBody({ status, error, details }: Failure) {
  return {
    error: {
      message: error.message,
      type: typeByStatus[status] ?? (status >= 500 ? "server_error" : "invalid_request_error"),
      param: details.param ?? null,
      code: details.reason ?? (status === 401 ? "invalid_api_key" : (knownCodes[error.code] ?? error.code)),
    },
  };
}
