import type { Commit, Write } from "@troupe/core";
import type { Batch } from "./batch.ts";
import type { PendingReply } from "./received-commands.ts";

/** A batch is split when it is larger than this, because a `jsonb` value holds at most 256 MB. */
export const maxBatchChars = 16_000_000;

/** What is to be sent in one batch, before it is turned into rows. */
export interface BatchPart {
  commits: Commit[];
  replies: PendingReply[];
  /** All that is neither a commit nor a reply. */
  rest: Batch;
}

/** Keeps each conversation's commit and replies in one part. The last part has everything else. */
export function splitBySize({ commits, replies, rest }: BatchPart): BatchPart[] {
  const parts: BatchPart[] = [];
  let last: BatchPart = { commits: [], replies, rest };
  let chars = 0;
  for (const commit of commits) {
    if (chars > maxBatchChars) {
      const leases = new Set(last.commits.map(({ lease }) => lease));
      parts.push({ commits: last.commits, replies: last.replies.filter(({ lease }) => leases.has(lease)), rest: {} });
      last = { commits: [], replies: last.replies.filter(({ lease }) => !leases.has(lease)), rest };
      chars = 0;
    }
    last.commits.push(commit);
    for (const write of commit.writes) chars += charsOf(write);
  }
  return [...parts, last];
}

/**
 * What may still be sent after the leases were lost: commands, and writes such as those of the key-value store. Releases
 * are left out too, because other replicas may have those leases by now.
 */
export const withoutLeases = ({ commits, rest: { commands, withdrawn, read } }: BatchPart): BatchPart => ({
  commits: commits.filter(({ lease }) => !lease),
  replies: [],
  rest: { commands, withdrawn, read },
});

function charsOf({ call, args }: Write): number {
  let chars = call === "putRequest" ? (args[0].outcome?.length ?? 0) : 0;
  for (const arg of args) chars += typeof arg === "string" ? arg.length : 100;
  return chars;
}
