/** The text of a config, kept so that a problem found much later can still name its line. */
export interface Source {
  /** What messages call it. */
  label: string;
  text: string;
  /** What its relative paths start from. */
  folder?: string;
  /** Whether it is a program, whose values are not as they were written. */
  isCode?: boolean;
}

export interface Location {
  offset: number;
  /** A number or boolean as it was written, for where text is wanted: `1.10` must not become `1.1`. */
  written?: string;
}

export interface Origin {
  source: Source;
  locationOf(key: string | number): Location | undefined;
}

// Kept beside each mapping and list, not in it: a config stays plain data, and its parts
// remember their file when code spreads them into another config.
const origins = new WeakMap<object, Origin>();

export function setOrigin(container: object, origin: Origin): void {
  origins.set(container, origin);
}

export function originOf(value: unknown): Origin | undefined {
  return typeof value === "object" && value !== null ? origins.get(value) : undefined;
}

export function positionIn(text: string, offset: number): { line: number; column: number } {
  const lines = text.slice(0, offset).split("\n");
  return { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}
