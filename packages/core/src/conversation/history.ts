import type { HistoryEntry, Page } from "../contracts/status.ts";

/** A conversation's latest settled requests. Entries are numbered for good, so a cursor outlives their trimming. */
export class History {
  #entries: HistoryEntry[] = [];
  #dropped = 0;

  add(entry: HistoryEntry, limit: number): void {
    // A first push would make room for 16 more, which most conversations never need.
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
