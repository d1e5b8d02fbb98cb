import { isPlainObject, isSecretKey, Redactor } from "@troupe/core";
import { HeapAllowance } from "../files/heap-allowance.ts";
import { type Location, originOf, type Source } from "../files/source.ts";
import { configError, type KeyPath, maxProblems, type Problem } from "../problems.ts";
import type { Environment } from "./variables.ts";

type Key = string | number;

/** The state of one pass over a config or a spec. The pass goes on after a problem, so all are reported at once. */
export class Reading {
  readonly env: Environment;
  readonly problems: Problem[] = [];
  /** Settings that are valid but should be changed. */
  readonly warnings: Problem[] = [];
  /** The variables that were expanded, by name. */
  readonly expanded = new Map<string, string>();
  readonly heap = new HeapAllowance();

  constructor(env: Environment) {
    this.env = env;
  }

  throwIfAny(): void {
    if (this.problems.length === 0) return;
    // Strategies and backends quote values in their messages, so values from the environment are replaced by `${NAME}`.
    const long = [...this.expanded].filter(([, value]) => value.length >= 8);
    const names = new Map(long.reverse().map(([name, value]) => [value.trim() || value, name]));
    const redactor = new Redactor([...names.keys()], 1, (value) => `\${${names.get(value)}}`);
    throw configError(this.problems.map((problem) => ({ ...problem, message: redactor.text(problem.message) })));
  }
}

/** A value in the config, with the place where it was written. The config itself is never changed. */
export class Entry {
  readonly reading: Reading;
  readonly #parent: Entry | undefined;
  readonly #key: Key | undefined;
  #value: unknown;
  #children: Map<Key, Entry> | undefined;
  #imported = false;
  /** Whether a problem was already reported for this entry, so that follow-on problems are left out. */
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

  /** Whether this value, or a value that contains it, was imported from a `{module}`. */
  get isImported(): boolean {
    return this.#imported || (this.#parent?.isImported ?? false);
  }

  /** Whether a key on the path is named like a secret. Names that the user chose, as under `ensembles`, do not count. */
  get isSecret(): boolean {
    const { path } = this;
    const keys = ["ensembles", "agents", "providers"].includes(String(path[0])) ? path.slice(2) : path;
    return keys.some((key) => isSecretKey(String(key)));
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

  /** The entry at a path below this one. A missing child gets an entry too, so that its absence can be reported. */
  at(...path: KeyPath): Entry {
    let entry: Entry = this;
    for (const key of path) entry = entry.children.get(key) ?? new Entry(undefined, this.reading, entry, key);
    return entry;
  }

  /** A copy of this mapping with other children. Each child keeps its own location. */
  with(children: Iterable<readonly [Key, Entry]>): Entry {
    const byKey = new Map(children);
    const value = Object.fromEntries([...byKey].map(([key, child]) => [key, child.value]));
    const view = new Entry(value, this.reading, this.#parent, this.#key);
    view.#children = byKey;
    return view;
  }

  /** A fresh entry for the same value and location, without this entry's reported problems and corrected keys. */
  rereadIn(reading: Reading): Entry {
    return new Entry(this.#value, reading, this.#parent, this.#key);
  }

  only(keys: readonly string[]): Entry {
    return this.with([...this.children].filter(([key]) => keys.includes(String(key))));
  }

  without(keys: readonly string[]): Entry {
    return this.with([...this.children].filter(([key]) => !keys.includes(String(key))));
  }

  /** Replaces a `{module}` reference by the value that the module exports. */
  becomeImport(value: unknown): void {
    this.#value = value;
    this.#children = undefined;
    this.#imported = true;
  }

  /** Call before building something from this entry that takes this much heap. Throws if there is no room for it. */
  reserve(bytes: number): void {
    this.reading.heap.take(bytes, this.source);
  }

  /** Records a problem. A reader gives `undefined` for a faulty entry, so it can return the result of this call. */
  report(message: string, path = this.path): undefined {
    this.faulty = true;
    this.reading.problems.push({ message, path, ...this.#place() });
    if (this.reading.problems.length >= maxProblems) this.reading.throwIfAny();
  }

  /** Like `report`, but does nothing if the entry already has a problem, from which this one may only follow. */
  reportIfFirst(message: string): undefined {
    if (!this.faulty) this.report(message);
  }

  warn(message: string): void {
    this.reading.warnings.push({ message, path: this.path, ...this.#place() });
  }

  #location(): Location | undefined {
    return this.#key === undefined ? undefined : originOf(this.#parent?.value)?.locationOf(this.#key);
  }

  /** Where this value was written, or else where its nearest written ancestor was. */
  #place(): Pick<Problem, "source" | "offset"> {
    const location = this.#location();
    if (location) return { source: originOf(this.#parent?.value)?.source, offset: location.offset };
    const around = this.#parent ? this.#parent.#place() : {};
    return around.source ? around : { source: this.source };
  }
}
