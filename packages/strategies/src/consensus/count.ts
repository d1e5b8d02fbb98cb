import { normalizedAnswer } from "./read-vote.ts";

export type Vote = {
  agent: string;
  status: "voted" | "unreadable" | "failed" | "cancelled";
  verdict: string | null;
  rationale: string;
};

/** The votes so far for one verdict, in whatever spelling. */
export type Total = { verdict: string; normalized: string; votes: number };

interface Count {
  /** The verdict that has the threshold and a sole lead, whatever the missing votes turn out to be. */
  winner: Total | undefined;
  /** Whether the missing votes could still make a winner. */
  winnable: boolean;
}

/** Adds a vote to the totals. Answers that differ only in spelling count together, under the first spelling seen. */
export function addVote(totals: Total[], verdict: string | null): { totals: Total[]; verdict: string | null } {
  if (verdict === null) return { totals, verdict };
  const normalized = normalizedAnswer(verdict);
  const at = totals.findIndex((total) => total.normalized === normalized);
  const known = totals[at];
  return known
    ? { totals: totals.with(at, { ...known, votes: known.votes + 1 }), verdict: known.verdict }
    : { totals: [...totals, { verdict, normalized, votes: 1 }], verdict };
}

export function count(totals: readonly Total[], missing: number, threshold: number): Count {
  const [first, second] = totals.toSorted((a, b) => b.votes - a.votes);
  const lead = first?.votes ?? 0;
  const runnerUp = second?.votes ?? 0;
  const isDecided = first && lead >= threshold && lead > runnerUp + missing;
  return {
    winner: isDecided ? first : undefined,
    winnable: lead + missing >= threshold && lead + missing > runnerUp,
  };
}
