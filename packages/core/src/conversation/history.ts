import type { HistoryEntry, Page } from "../contracts/status.ts";
import { firstWithin } from "../values/heap-size.ts";

/** A conversation's latest settled requests. Cursors count dropped entries too, so they stay valid when old entries go. */
export class History {
  #entries: { entry: HistoryEntry; bytes: number }[] = [];
  #dropped = 0;

  get length(): number {
    return this.#entries.length;
  }

  add(entry: HistoryEntry, bytes: number): void {
    // A first `push` would make V8 allocate room for 16 more entries, which most conversations never need.
    if (this.#entries.length === 0) this.#entries = [{ entry, bytes }];
    else this.#entries.push({ entry, bytes });
  }

  /** Returns the bytes that the entry was added with. */
  dropOldest(): number {
    this.#dropped++;
    return this.#entries.shift()?.bytes ?? 0;
  }

  page(limit: number, after: number, maxBytes: number): Page<HistoryEntry> {
    const from = Math.max(after - this.#dropped, 0);
    const entries = this.#entries.slice(from, from + limit).map(({ entry }) => entry);
    const items = firstWithin(maxBytes, entries);
    const end = from + items.length;
    return end < this.#entries.length ? { items, next: String(this.#dropped + end) } : { items };
  }
}
