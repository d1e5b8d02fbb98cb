import { isPlainObject } from "@troupe/core";
import { type Location, originOf, type Source } from "../files/source.ts";
import { configError, type KeyPath, maxProblems, type Problem } from "../problems.ts";
import type { Environment } from "./variables.ts";

type Key = string | number;

const secretKey = /^(headers|env)$|(api.?key|token|secret|password)$/i;

/** One pass over a config or a spec. It goes on past a problem, so that all are reported at once. */
export class Reading {
  readonly env: Environment;
  readonly problems: Problem[] = [];
  /** What is valid but should be changed. */
  readonly warnings: Problem[] = [];
  /** The variables that were expanded, by name. */
  readonly expanded = new Map<string, string>();

  constructor(env: Environment) {
    this.env = env;
  }

  throwIfAny(): void {
    if (this.problems.length === 0) return;
    // Strategies and backends quote values in their messages, not knowing which came from the environment.
    const secrets = [...this.expanded].filter(([, value]) => value.length >= 8);
    const redacted = (message: string) =>
      secrets.reduce((text, [name, value]) => text.split(value.trim() || value).join(`\${${name}}`), message);
    throw configError(this.problems.map((problem) => ({ ...problem, message: redacted(problem.message) })));
  }
}

/** A value of the config that knows where it was written. The config itself is never changed. */
export class Entry {
  readonly reading: Reading;
  readonly #parent: Entry | undefined;
  readonly #key: Key | undefined;
  #value: unknown;
  #children: Map<Key, Entry> | undefined;
  #imported = false;
  /** Whether it has a problem already, which makes further complaints about it noise. */
  faulty = false;

  constructor(value: unknown, reading: Reading, parent?: Entry, key?: Key) {
    this.#value = value;
    this.reading = reading;
    this.#parent = parent;
    this.#key = key;
  }

  get value(): unknown {
    return this.#value;
  }

  /** A key with nothing after it counts as left out. */
  get isGiven(): boolean {
    return this.#value !== undefined && this.#value !== null;
  }

  get path(): KeyPath {
    return this.#parent && this.#key !== undefined ? [...this.#parent.path, this.#key] : [];
  }

  /** Whether it came from a `{module}`, or lies in something that did. */
  get isImported(): boolean {
    return this.#imported || (this.#parent?.isImported ?? false);
  }

  /** The first two keys are a section and a name, which may be anything. */
  get isSecret(): boolean {
    const { path } = this;
    const keys = ["ensembles", "agents", "providers"].includes(String(path[0])) ? path.slice(2) : path;
    return keys.some((key) => secretKey.test(String(key)));
  }

  get source(): Source | undefined {
    return originOf(this.#value)?.source ?? this.#parent?.source;
  }

  /** A number or boolean as it was written. */
  get written(): string {
    return (this.source?.isCode ? undefined : this.#location()?.written) ?? String(this.#value);
  }

  get children(): Map<Key, Entry> {
    const value = this.#value;
    const pairs = (): [Key, unknown][] =>
      Array.isArray(value) ? [...value.entries()] : isPlainObject(value) ? Object.entries(value) : [];
    this.#children ??= new Map(pairs().map(([key, child]) => [key, new Entry(child, this.reading, this, key)]));
    return this.#children;
  }

  get keys(): string[] {
    return [...this.children.keys()].map(String);
  }

  /** A missing child is an entry too, so that its absence can be reported. */
  at(...path: KeyPath): Entry {
    return path.reduce<Entry>(
      (entry, key) => entry.children.get(key) ?? new Entry(undefined, this.reading, entry, key),
      this,
    );
  }

  /** A mapping in the same place with other children, each of which keeps its own place. */
  with(children: Iterable<readonly [Key, Entry]>): Entry {
    const byKey = new Map(children);
    const value = Object.fromEntries([...byKey].map(([key, child]) => [key, child.value]));
    const view = new Entry(value, this.reading, this.#parent, this.#key);
    view.#children = byKey;
    return view;
  }

  /** The same value in the same place, with nothing yet reported or mended. */
  rereadIn(reading: Reading): Entry {
    return new Entry(this.#value, reading, this.#parent, this.#key);
  }

  only(keys: readonly string[]): Entry {
    return this.with([...this.children].filter(([key]) => keys.includes(String(key))));
  }

  without(keys: readonly string[]): Entry {
    return this.with([...this.children].filter(([key]) => !keys.includes(String(key))));
  }

  /** Puts what a `{module}` exports in its place. */
  becomeImport(value: unknown): void {
    this.#value = value;
    this.#children = undefined;
    this.#imported = true;
  }

  report(message: string, path = this.path): void {
    this.faulty = true;
    this.reading.problems.push({ message, path, ...this.#place() });
    if (this.reading.problems.length >= maxProblems) this.reading.throwIfAny();
  }

  warn(message: string): void {
    this.reading.warnings.push({ message, path: this.path, ...this.#place() });
  }

  #location(): Location | undefined {
    return this.#key === undefined ? undefined : originOf(this.#parent?.value)?.locationOf(this.#key);
  }

  /** Where it was written, or else the nearest thing around it that was. */
  #place(): Pick<Problem, "source" | "offset"> {
    const location = this.#location();
    if (location) return { source: originOf(this.#parent?.value)?.source, offset: location.offset };
    const around = this.#parent ? this.#parent.#place() : {};
    return around.source ? around : { source: this.source };
  }
}
