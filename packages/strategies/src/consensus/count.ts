export type Vote = {
  agent: string;
  status: "voted" | "unreadable" | "failed" | "cancelled";
  verdict: string | null;
  rationale: string;
};

export interface Count {
  /** The verdict that has the threshold and a sole lead, whatever the missing votes turn out to be. */
  winner: { verdict: string; votes: number } | undefined;
  /** Whether the missing votes could still make a winner. */
  winnable: boolean;
}

export function count(votes: readonly Vote[], missing: number, threshold: number): Count {
  const totals = new Map<string, number>();
  for (const { verdict } of votes) if (verdict !== null) totals.set(verdict, (totals.get(verdict) ?? 0) + 1);
  const [first, second] = [...totals].sort(([, a], [, b]) => b - a);
  const lead = first?.[1] ?? 0;
  const runnerUp = second?.[1] ?? 0;
  const isDecided = first && lead >= threshold && lead > runnerUp + missing;
  return {
    winner: isDecided ? { verdict: first[0], votes: lead } : undefined,
    winnable: lead + missing >= threshold && lead + missing > runnerUp,
  };
}
