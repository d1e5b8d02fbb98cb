import type { Outcome } from "../reply.ts";
import type { HistoryEntry, Page } from "../status.ts";
import { historyEntrySchema, parseOutcome } from "./saved.ts";
import { restoreTurn } from "./saved-progress.ts";
import type { HistoryRow, StoreReader } from "./store.ts";
import { unreadable } from "./unreadable.ts";

export function historyPage(
  store: StoreReader,
  ensemble: string,
  conversation: string,
  limit: number,
  after: number,
): Page<HistoryEntry> {
  const rows = store.history(ensemble, conversation, { after, limit: limit + 1 });
  const items = rows.slice(0, limit).map(entryIn);
  return rows.length > limit ? { items, next: String(rows[limit - 1]?.cursor) } : { items };
}

export function entryIn({ token, entry, outcome }: HistoryRow): HistoryEntry {
  try {
    const { prompt, acceptedAt, turns } = historyEntrySchema.parse(JSON.parse(entry));
    return {
      token,
      prompt,
      acceptedAt,
      turns: turns.map((turn) => restoreTurn(turn, prompt)),
      ...outcomeIn(token, outcome),
    };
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

/** It reads as a failure, so that the rest of an inbox or a page can still be had. */
function damaged(what: string, cause: unknown): Outcome {
  return { status: "failed", error: unreadable(what, cause, "Look for it in a backup.") };
}
