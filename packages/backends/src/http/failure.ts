import { type ErrorCode, messageOf, TroupeError } from "@troupe/core";
import type { Endpoint } from "./endpoint.ts";
import type { HttpResponse } from "./transports.ts";
import { numberIn, objectIn, parseJson, textIn } from "./wire.ts";

/** What a provider said was wrong, in an error response or inside a stream. */
export interface Complaint {
  message: string;
  /** Its codes, the parameter at fault and its message, for matching. */
  clues: string;
  /** The HTTP status, or the one that an error inside a stream stands for. */
  status: number | undefined;
}

const longestMessage = 1500;

const impliedStatuses: readonly (readonly [RegExp, number])[] = [
  [/rate.?limit|too.?many.?requests/i, 429],
  [/authentication|invalid_api_key/i, 401],
  [/invalid.?request/i, 400],
  [/overloaded|server.?(had an )?error|api_error|internal|unavailable|timeout/i, 500],
];

const outOfCredit =
  /insufficient.(quota|balance|credit|funds)|credit balance|billing_(error|hard_limit|not_active)|(out of|available|enough) credits|spend(ing)?.limit|^(?!.*RESOURCE_EXHAUSTED).*exceeded your current quota/is;
const tooLong =
  /context.(length|window|size|limit)|(prompt|input) (is )?too long|model token limit|prompt (token count.*)?exceeds|maximum prompt length|too large for model|input token count.*exceeds|reduce the length of the messages|request_too_large/i;
const badKey = /(incorrect|invalid).(x-)?api.?key|api.key.(not valid|invalid)|valid api key/i;
const filtered = /content_filter|content_policy|invalid_prompt.*(policy|flagged)/i;

export function complaintIn(payload: unknown, httpStatus?: number): Complaint {
  const json = typeof payload === "string" ? (parseJson(payload) ?? payload) : payload;
  const body = objectIn(Array.isArray(json) ? json[0] : json);
  const error = { ...body, ...objectIn(body.error) };
  const said = error.message ?? body.error ?? error.detail ?? json;
  // OpenRouter's own message says only that the provider behind it failed.
  const behind = textIn(objectIn(error.metadata).raw);
  const message = `${typeof said === "string" ? readable(said) : JSON.stringify(said)} ${behind}`.trim();
  const clues = [error.type, error.code, error.status, error.param].map(textIn).join(" ").concat(" ", message);
  const stated = [error.status_code, error.status, error.code].map(numberIn).find((n) => n && n >= 400 && n < 600);
  const head = clues.slice(0, longestMessage);
  return {
    message,
    clues: head,
    status: httpStatus ?? stated ?? impliedStatuses.find(([clue]) => clue.test(head))?.[1],
  };
}

/** The title of a proxy's HTML page says all that is worth reading. */
function readable(text: string): string {
  if (!/^\s*</.test(text)) return text;
  const title = /<(?:title|h1)[^<>]{0,200}>([^<]{1,300})/i.exec(text)?.[1]?.trim();
  return title ? `an HTML page: ${title}` : "an HTML page";
}

export function rejection(complaint: Complaint, endpoint: Endpoint, response: HttpResponse): TroupeError {
  const { status } = complaint;
  const [code, advice] = diagnose(complaint, endpoint, response);
  const passing = status !== undefined && (status >= 500 || [408, 409, 429].includes(status));
  const told = response.header("x-should-retry");
  const retryable = (code === "provider_error" || code === "rate_limited") && (told ? told === "true" : passing);
  const requestId = requestIdOf(response, endpoint);
  const how = response.status < 300 ? "reported an error" : `answered ${response.status}`;
  // Redacted before it is cut, or the front of a key could be left.
  const said = endpoint
    .redact(complaint.message)
    .slice(0, longestMessage)
    .replace(/[.\s]$/, "");
  const message = `${endpoint.label} ${how}${said && `: ${said}`}${requestId ? ` (request ${requestId})` : ""}. ${advice}`;
  return new TroupeError(code, endpoint.redact(message.trim()), { status, retryable, requestId });
}

function diagnose({ status = 0, clues }: Complaint, endpoint: Endpoint, response: HttpResponse): [ErrorCode, string] {
  if (status >= 300 && status < 400) {
    const location = response.header("location")?.replace(/[?#].*/, "") ?? "another address";
    return ["provider_error", `A key never follows a redirect. If ${location} is right, set baseUrl to match.`];
  }
  if (status === 402 || outOfCredit.test(clues)) return ["quota", "Add credit, or set a fallback."];
  if (status === 401 || status === 403 || badKey.test(clues)) return ["auth", `Check ${endpoint.keySource}.`];
  if (status === 429) return ["rate_limited", "Try later, or set the provider's concurrency or requestsPerMinute."];
  if (status === 413 || tooLong.test(clues)) return ["context_overflow", "Send less, or use a model with more room."];
  if (filtered.test(clues)) return ["refused", "Reword the prompt."];
  if (status === 404 || status === 405) return ["provider_error", "Check the model's name, baseUrl and api."];
  if (status === 407) return ["provider_error", "Check the user and password in HTTPS_PROXY."];
  return ["provider_error", status >= 500 ? "Try later, or set a fallback." : ""];
}

export function requestIdOf(response: HttpResponse, endpoint: Endpoint): string | undefined {
  const id = response.header("x-request-id") ?? response.header("request-id") ?? response.header("apim-request-id");
  return id && endpoint.redact(id);
}

/** The error's `cause` is left out: a client's own error can hold the request, key and all. */
export function lostConnection(thrown: unknown, endpoint: Endpoint, response?: HttpResponse): TroupeError {
  const requestId = response && requestIdOf(response, endpoint);
  if (thrown instanceof TroupeError) return thrown.with({ requestId });
  const { cause = thrown } = objectIn(thrown);
  const code = textIn(objectIn(cause).code);
  const why = messageOf(cause).trim() || code;
  const untrusted = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code);
  const advice = untrusted
    ? "To trust a private authority, set NODE_EXTRA_CA_CERTS."
    : "Check baseUrl, the network, and that the server is running.";
  const message = response
    ? `The connection to ${endpoint.label} was lost before the answer was complete: ${why}. Try again, or raise maxRetries.`
    : `Could not reach ${endpoint.label}: ${why}. ${advice}`;
  return new TroupeError("connection", endpoint.redact(message), { requestId, retryable: !untrusted });
}

/** How long the server asks us to wait. */
export function retryAfterMs(response: HttpResponse, now: number): number | undefined {
  const exact = Number.parseFloat(response.header("retry-after-ms") ?? "");
  const given = response.header("retry-after") ?? "";
  const ms = exact >= 0 ? exact : /^[\d.]+$/.test(given) ? Number(given) * 1000 : Date.parse(given) - now;
  return Number.isFinite(ms) ? Math.max(0, ms) : undefined;
}
