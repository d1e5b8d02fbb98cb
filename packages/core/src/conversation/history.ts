import type { HistoryEntry, Page } from "../contracts/status.ts";

/** A conversation's latest settled requests. Cursors count dropped entries too, so they stay valid when old entries go. */
export class History {
  #entries: HistoryEntry[] = [];
  #dropped = 0;

  add(entry: HistoryEntry, limit: number): void {
    // A first `push` would make V8 allocate room for 16 more entries, which most conversations never need.
    if (this.#entries.length === 0) this.#entries = [entry];
    else this.#entries.push(entry);
    if (this.#entries.length <= limit) return;
    this.#entries.shift();
    this.#dropped++;
  }

  page(limit: number, after: number): Page<HistoryEntry> {
    const from = Math.max(after - this.#dropped, 0);
    const items = this.#entries.slice(from, from + limit);
    return from + limit < this.#entries.length ? { items, next: String(this.#dropped + from + limit) } : { items };
  }
}
