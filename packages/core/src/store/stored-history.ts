import type { HistoryEntry, Page } from "../contracts/status.ts";
import { type Outcome, parseOutcome } from "../values/reply.ts";
import { ChunkedRead } from "./chunked-read.ts";
import type { HistoryRow } from "./rows.ts";
import { historyEntrySchema, restoreTurn } from "./saved.ts";
import type { Catalog } from "./store.ts";
import { unreadable } from "./unreadable.ts";

export async function historyPage(
  catalog: Catalog,
  ensemble: string,
  conversation: string,
  limit: number,
  after: number,
  maxBytes = Infinity,
): Promise<Page<HistoryEntry>> {
  const { rows, isCut } = await readHistoryRows(limit + 1, maxBytes, (last, count) =>
    catalog.history(ensemble, conversation, last?.cursor ?? after, count),
  );
  const items = rows.slice(0, limit).map(entryIn);
  return isCut || rows.length > limit ? { items, next: String(rows[items.length - 1]?.cursor) } : { items };
}

/** Reads up to `limit` rows, a few at a time. `isCut` says that it has stopped early, because they exceed `maxBytes`. */
export async function readHistoryRows(
  limit: number,
  maxBytes: number,
  readAfter: (last: HistoryRow | undefined, count: number) => Promise<HistoryRow[]>,
): Promise<{ rows: HistoryRow[]; isCut: boolean }> {
  const rows: HistoryRow[] = [];
  const read = new ChunkedRead(maxBytes);
  while (rows.length < limit) {
    if (read.isFull) return { rows, isCut: true };
    const count = Math.min(read.chunkSize, limit - rows.length);
    const chunk = await readAfter(rows.at(-1), count);
    for (const row of chunk) {
      read.count(2 * (row.entry.length + row.outcome.length));
      rows.push(row);
    }
    if (chunk.length < count) break;
  }
  return { rows, isCut: false };
}

export function entryIn({ token, entry, outcome }: Pick<HistoryRow, "token" | "entry" | "outcome">): HistoryEntry {
  try {
    const { prompt, acceptedAt, turns, steps } = historyEntrySchema.parse(JSON.parse(entry));
    const restored = turns.map((turn) => restoreTurn(turn, prompt));
    return { token, prompt, acceptedAt, turns: restored, ...(steps && { steps }), ...outcomeIn(token, outcome) };
  } catch (cause) {
    return { token, prompt: "", acceptedAt: 0, turns: [], ...damaged(`The history of ${token}`, cause) };
  }
}

export function outcomeIn(token: string, outcome: string): Outcome {
  try {
    return parseOutcome(JSON.parse(outcome));
  } catch (cause) {
    return damaged(`The result of ${token}`, cause);
  }
}

/** A damaged record reads as a failed request, so that the rest of an inbox or a page can still be read. */
function damaged(what: string, cause: unknown): Outcome {
  return { status: "failed", error: unreadable(what, cause, "Look for it in a backup.") };
}
