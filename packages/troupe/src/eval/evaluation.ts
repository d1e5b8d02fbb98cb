import type { Cost, ErrorCode, Json, PromptInput } from "@troupe/core";

/** A question whose right answer is known. */
export interface EvalCase {
  id?: string | number | undefined;
  prompt: PromptInput;
  expected: Json;
}

/** A 95% confidence interval. */
export type Interval = [low: number, high: number];

/** How an ensemble, a member or an alternative did on some cases. */
export interface Score {
  /** How many cases the figures cover. */
  cases: number;
  correct: number;
  /** Cases whose request or turn failed. They count as wrong. */
  failed: number;
  /** `correct / cases`, from 0 to 1. It is 0 if there are no cases. */
  accuracy: number;
  /** Wilson's interval for `accuracy`. */
  interval: Interval;
  /** The sum over the cases; `null` if a price is unknown. */
  cost: Cost | null;
  /** The members' turns, summed over the cases. A turn with tools may call its model several times. */
  calls: number;
  /** The time that one case took. */
  latency: { meanMs: number; medianMs: number; p95Ms: number };
}

/** How a member did alone, by its first answer to each case. */
export interface MemberScore extends Score {
  agent: string;
  /** If false, the figures cover only the cases that the member answered, and cannot be compared with the others. */
  askedEveryCase: boolean;
}

/** The accuracy of one side less that of another, on the same cases. */
export interface PairedDifference {
  /** From -1 to 1. */
  difference: number;
  /** Tango's score interval for `difference`. */
  interval: Interval;
  /** Cases that only the first side got right. */
  wins: number;
  /** Cases that only the other side got right. */
  losses: number;
  /** `unclear` unless the interval excludes zero and an exact sign test agrees. */
  finding: "better" | "worse" | "unclear";
}

/** What one member answered to one case. A member that was not asked, or was stopped early, has no such entry. */
export interface MemberAnswer {
  agent: string;
  /** The member's whole text. */
  text: string;
  /** The answer that was read from `text`; `null` if there is none. */
  answer: string | null;
  correct: boolean;
  /** Set if the turn failed. */
  error?: ErrorCode;
  cost: Cost | null;
  durationMs: number;
}

/** What happened on one case. */
export interface CaseResult {
  /** The case's own id, or else its position, from 1. */
  id: string | number;
  /** The prompt's text, without attachments. */
  prompt: string;
  expected: Json;
  /** The reply's whole text. Empty if the request failed. */
  text: string;
  /** The reply's structured output, if it has one. */
  parsed?: unknown;
  /** The answer that was graded; `null` if the request failed or gave no answer. */
  answer: string | null;
  correct: boolean;
  /** Set if the request failed. */
  error?: { code: ErrorCode; message: string };
  cost: Cost | null;
  calls: number;
  durationMs: number;
  members: MemberAnswer[];
}

/** Another way to use the same members, scored from the answers that they gave. */
export interface Alternative extends Score {
  /** A short description, such as `a + b, escalate to c`. */
  label: string;
  /** The panel, in listed order. One name alone is a solo. */
  agents: string[];
  threshold?: "plurality" | "majority" | "unanimous" | number;
  dispatch?: "all" | "fewest";
  escalate?: string;
  /** Whether it is more accurate than every alternative before it in the list. */
  isEfficient: boolean;
}

/** The cheapest alternative that was as good as the ensemble on one half of the cases. */
export interface Recommendation {
  /** The alternative, with its figures for all cases. */
  alternative: Alternative;
  /** What `cheapest` means. It is `calls` if a price is unknown, or if every member is free. */
  cheapestBy: "cost" | "calls";
  /** The other half of the cases, which had no part in the choice. `difference` is the alternative less the ensemble. */
  heldOut: { ids: (string | number)[]; alternative: Score; ensemble: Score; difference: PairedDifference };
  /** The alternative as a config. Absent if the ensemble's config is not known, or cannot be written as YAML. */
  yaml?: string;
}

/** What `evaluate` returns, and `troupe eval --json` prints. */
export interface Evaluation extends Score {
  name: string;
  /** `modelLabelled` is true if a judge gave the marks. The judge's `cost` is no part of any other cost. */
  grading: {
    method: "value" | "contains" | "pattern" | "function" | "judge";
    modelLabelled: boolean;
    cost?: Cost | null;
    /** Answers that the judge failed on, or gave no clear mark. They count as wrong. */
    unmarked?: number;
  };
  /** The members that answer the question themselves, such as a panel's. Empty for a pipeline, say. */
  members: MemberScore[];
  /** The ensemble less the most accurate of the members that answered every case. Absent if there is none. */
  versusBest?: PairedDifference & { agent: string };
  /** What the figures show, in plain sentences. */
  summary: string;
  /** Limits of this run that a reader should know, as plain sentences. */
  notes: string[];
  /** Cheapest first. They use only members that answered every case. Empty unless the members vote. */
  alternatives: Alternative[];
  recommendation?: Recommendation;
  /**
   * Set if `minAccuracy` was given and there are alternatives. `alternative` is the cheapest that can replace the vote
   * and whose interval starts above `minAccuracy`, if there is one. `yaml` is its config, as in `recommendation`.
   */
  target?: { minAccuracy: number; alternative?: Alternative; yaml?: string };
  /** Cases that were not run, because the cap on spending was reached. They are in no other figure. */
  skipped: number;
  /** In the order of the cases. */
  rows: CaseResult[];
}
