// Restate retries an invocation for good if a message is over 32 MiB, and can stall one that is sent two which add up to that.

const MB = 1024 * 1024;

export const maxBytes = {
  message: 30 * MB,
  outcome: 12 * MB,
  /** A history entry, a chunk of events or an answer, each of which can travel beside an outcome. */
  view: 15 * MB,
  /** Where a page of history, events or a listing ends. Quoting can double it. */
  page: 8 * MB,
  /** Up to a hundred share a message. A larger outcome is left for its caller to fetch. */
  outcomeInAnswer: 64 * 1024,
};

/** In a message. */
export const sizeOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));

/** For what only shows the work, and is no result: its longest texts, lists and objects are cut until it fits. */
export function shortened<Value>(value: Value, bytes: number): Value {
  let fitting = value;
  for (let length = MB; length >= 256 && sizeOf(fitting) > bytes; length /= 4)
    fitting = JSON.parse(JSON.stringify(value, (_, inner: unknown) => cut(inner, length)));
  return fitting;
}

/** The same for JSON text, which being quoted can double. */
export const shortenedJson = (json: string, bytes: number): string =>
  sizeOf(json) <= bytes ? json : JSON.stringify(shortened(JSON.parse(json), bytes / 2));

function cut(value: unknown, length: number): unknown {
  if (Array.isArray(value)) return value.slice(0, length);
  if (typeof value === "object" && value) return Object.fromEntries(Object.entries(value).slice(0, length));
  if (typeof value !== "string" || value.length <= length) return value;
  return `${value.slice(0, length)}… [${value.length - length} characters left out]`;
}
