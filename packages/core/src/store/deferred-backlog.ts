import { partsOf } from "../values/address.ts";
import { conversationKeyOf } from "./keys.ts";
import type { RequestRow, Suspension } from "./rows.ts";

// A backlog that is too large for memory is left in the store as suspended requests. Their wake times are negative, so they
// are all due, and are loaded in the order of those times as memory allows.

const firstPosition = -(2 ** 40);

export const isDeferred = (suspension: Suspension | undefined): boolean => (suspension?.wakeAt ?? 0) < 0;

/** A conversation's open requests, and about how much memory it takes to load it with all of them. */
export interface ConversationBacklog {
  rows: RequestRow[];
  bytes: number;
}

/**
 * Gives each request the suspension that defers it. The tenants take turns. A conversation of up to `maxWholeBytes` is
 * loaded whole, as after any restart, and a larger one a request at a time.
 */
export function deferred(backlogs: ConversationBacklog[], maxWholeBytes: number): RequestRow[] {
  const requests = backlogs.flatMap(({ rows, bytes }) =>
    rows.map((row) => ({ row, withConversation: bytes <= maxWholeBytes || conversationKeyOf(row).ephemeral })),
  );
  const counts = new Map<string | undefined, number>();
  return requests
    .sort((a, b) => a.row.number - b.row.number)
    .map(({ row, withConversation }) => {
      const { tenant } = partsOf(row.conversation);
      const position = counts.get(tenant) ?? 0;
      counts.set(tenant, position + 1);
      return { ...row, suspension: { wakeAt: firstPosition + position, withConversation } };
    });
}
