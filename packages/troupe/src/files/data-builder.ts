import { configError, type KeyPath, maxProblems, type Problem } from "../problems.ts";
import { HeapAllowance } from "./heap-allowance.ts";
import { type Location, origins, positionIn, type Source } from "./source.ts";

export interface Item extends Location {
  value: unknown;
}

export interface Field extends Item {
  key: string;
}

export const maxDepth = 100;

/** Builds plain data for the YAML and JSON parsers, records where each value was written, and collects problems. */
export class DataBuilder {
  readonly #source: Source;
  readonly #problems: Problem[] = [];
  readonly #heap = new HeapAllowance();

  constructor(source: Source) {
    this.#source = source;
  }

  report(offset: number, message: string, path?: KeyPath): void {
    this.#problems.push({ source: this.#source, offset, message, path });
    if (this.#problems.length >= maxProblems) this.throwIfAny();
  }

  throwIfAny(): void {
    if (this.#problems.length > 0) throw configError(this.#problems);
  }

  /** The error for a problem after which parsing cannot go on. */
  refusal(offset: number, message: string): Error {
    return configError([{ source: this.#source, offset, message }]);
  }

  /** Call before parsing or building something that takes this much heap. Throws if there is no room for it. */
  reserve(bytes: number): void {
    this.#heap.take(bytes, this.#source);
  }

  assertShallow(offset: number, path: KeyPath): void {
    if (path.length > maxDepth) throw this.refusal(offset, `values are nested more than ${maxDepth} deep`);
  }

  list(items: Item[]): unknown[] {
    const list = items.map(({ value }) => value);
    origins.set(list, { source: this.#source, locationOf: (index) => items[Number(index)] });
    return list;
  }

  /** Builds a mapping. `inherited` fields come from YAML merge keys: an own key wins, and then the first inherited one. */
  mapping(own: Field[], path: KeyPath, inherited: Field[] = []): Record<string, unknown> {
    const fields = new Map<string, Field>();
    for (const field of own) {
      const first = fields.get(field.key);
      if (!first) fields.set(field.key, field);
      else {
        const { line } = positionIn(this.#source.text, first.offset);
        const message = `duplicate key: it is also on line ${line}. Remove or rename one`;
        this.report(field.offset, message, [...path, field.key]);
      }
    }
    for (const field of inherited) if (!fields.has(field.key)) fields.set(field.key, field);
    // Unlike assignment, fromEntries makes `__proto__` a key like any other.
    const mapping = Object.fromEntries([...fields].map(([key, { value }]) => [key, value]));
    origins.set(mapping, { source: this.#source, locationOf: (key) => fields.get(String(key)) });
    return mapping;
  }
}
