/** Names, counts and codes. Never a prompt, an answer, an error's message, a header or a query. */
export interface LogEntry {
  time: string;
  level: "info" | "warn" | "error";
  event: string;
  [field: string]: unknown;
}

export type Log = (entry: LogEntry) => void;

/** One line of JSON for each entry. */
export function jsonLog(out: { write(text: string): unknown } = process.stderr): Log {
  return (entry) => void out.write(`${JSON.stringify(entry)}\n`);
}
