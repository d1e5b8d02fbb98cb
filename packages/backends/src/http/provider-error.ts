import { type PolicyStop, policyStopIn } from "./policy-stop.ts";
import { numberIn, objectIn, parseJson, textIn } from "./wire.ts";

/** What a provider said was wrong, in an error response or inside a stream. */
export interface ProviderError {
  message: string;
  /** The error's codes, the parameter at fault and the message in one string, for patterns to match. */
  searchText: string;
  /** The HTTP status. For an error inside a stream, the status that its code or text implies. */
  status: number | undefined;
  /** Set if the provider declined the request under its policy. */
  policyStop?: PolicyStop;
}

export const longestMessage = 1500;

const impliedStatuses: readonly (readonly [RegExp, number])[] = [
  [/rate.?limit|too.?many.?requests/i, 429],
  [/authentication|invalid_api_key/i, 401],
  [/invalid.?request/i, 400],
  [/overloaded|server.?(had an )?error|api_error|internal|unavailable|timeout/i, 500],
];

export function providerErrorIn(payload: unknown, httpStatus?: number): ProviderError {
  const json = typeof payload === "string" ? (parseJson(payload) ?? payload) : payload;
  const body = objectIn(Array.isArray(json) ? json[0] : json);
  const error = { ...body, ...objectIn(body.error) };
  const said = error.message ?? body.error ?? error.detail ?? json;
  // OpenRouter's message says only that the upstream provider failed. The real error is in `metadata.raw`.
  const { raw, error_type } = objectIn(error.metadata);
  const message = `${typeof said === "string" ? readable(said) : JSON.stringify(said)} ${textIn(raw)}`.trim();
  const codes = [error.type, error.code, error.status, error.param, error_type, objectIn(error.details).error_code];
  const searchText = `${codes.map(textIn).join(" ")} ${message}`;
  const stated = [error.status_code, error.status, error.code].map(numberIn).find((n) => n && n >= 400 && n < 600);
  const head = searchText.slice(0, longestMessage);
  return {
    message,
    searchText: head,
    status: httpStatus ?? stated ?? impliedStatuses.find(([clue]) => clue.test(head))?.[1],
    policyStop: policyStopIn(json),
  };
}

/** Recognises an HTML page. A leading `<` is not enough: messages such as `<400> bad seed` have one too. */
const htmlPage = /<!doctype html|<html[^<>]{0,500}>\s*<|<\/(html|head|body|title|h1)>/i;

/** Reduces a proxy's HTML error page to its title, and returns other text unchanged. */
function readable(text: string): string {
  if (!/^\s*</.test(text) || !htmlPage.test(text)) return text;
  const title = /<(?:title|h1)[^<>]{0,200}>([^<]{1,300})/i.exec(text)?.[1]?.trim();
  return title ? `an HTML page: ${title}` : "an HTML page";
}
