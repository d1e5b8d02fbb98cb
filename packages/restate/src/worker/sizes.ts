// Restate retries an invocation for ever if a message is over 32 MiB, and can stall if two messages together exceed that.

const MB = 1024 * 1024;

export const maxBytes = {
  message: 30 * MB,
  /** A conversation's state is limited, because every run receives the whole state and sends it back. */
  conversation: 20 * MB,
  /** The commands and batches in a run's journal. Past this size, the run hands its work over to a new run. */
  journal: 16 * MB,
  outcome: 12 * MB,
  /** A history entry, a chunk of events or an answer. Each of these can share a message with an outcome. */
  view: 15 * MB,
  /** A page of history, events or listing entries. JSON escaping can double its size. */
  page: 8 * MB,
  /** An outcome inside an answer, of which 100 can share a message. The caller fetches a larger outcome separately. */
  outcomeInAnswer: 64 * 1024,
  /** An event of the telemetry feed, which every listening connection reads. */
  telemetry: 64 * 1024,
};

/** The bytes that a value takes in a message. */
export const sizeOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));

/** Cuts a value's longest strings, arrays and objects until it fits. Only for display data, never for a reply. */
export function shortened<Value>(value: Value, bytes: number): Value {
  let fitting = value;
  for (let length = MB; length >= 256 && sizeOf(fitting) > bytes; length /= 4)
    fitting = JSON.parse(JSON.stringify(value, (_, inner: unknown) => cut(inner, length)));
  return fitting;
}

/** Like `shortened`, for JSON text. The target is halved, because escaping the text in a message can double it. */
export const shortenedJson = (json: string, bytes: number): string =>
  sizeOf(json) <= bytes ? json : JSON.stringify(shortened(JSON.parse(json), bytes / 2));

function cut(value: unknown, length: number): unknown {
  if (Array.isArray(value)) return value.slice(0, length);
  if (typeof value === "object" && value) return Object.fromEntries(Object.entries(value).slice(0, length));
  if (typeof value !== "string" || value.length <= length) return value;
  return `${value.slice(0, length)}… [${value.length - length} characters left out]`;
}
