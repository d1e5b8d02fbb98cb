/** The text of a config, kept so that a problem found much later can still name its line. */
export interface Source {
  /** The source's name in error messages. */
  label: string;
  text: string;
  /** The folder against which relative paths in the config are resolved. */
  folder?: string;
  /** Whether the config is TypeScript or JavaScript, whose values are computed and may differ from its text. */
  isCode?: boolean;
}

export interface Location {
  offset: number;
  /** A number or boolean as it was written, for options that want text: `1.10` must not become `1.1`. */
  written?: string;
}

export interface Origin {
  source: Source;
  locationOf(key: string | number): Location | undefined;
}

// The origin of each mapping and list. A WeakMap keeps the config plain data, and lets a part keep its origin when code
// spreads it into another config.
export const origins = new WeakMap<object, Origin>();

export function originOf(value: unknown): Origin | undefined {
  return typeof value === "object" && value !== null ? origins.get(value) : undefined;
}

export function positionIn(text: string, offset: number): { line: number; column: number } {
  const lines = text.slice(0, offset).split("\n");
  return { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}
