import { createHash } from "node:crypto";
import { paragraphs, reminderOf } from "../wording.ts";
import type { Vote } from "./count.ts";

type Verdicts = readonly string[] | undefined;

function voteInstruction(verdicts: Verdicts): string {
  const line = verdicts
    ? `VERDICT: <one of ${verdicts.join(", ")}>`
    : "ANSWER: <your final answer, in as few words as possible>";
  return `Give your reasons, then end with a line of this form:\n${line}`;
}

export function openingPrompt(question: string, verdicts: Verdicts): string {
  return paragraphs(question, voteInstruction(verdicts));
}

/**
 * The prompt for a round after the first. The other members' votes are anonymous and shuffled, so that neither a
 * member's name nor its position sways the reader.
 */
export function laterPrompt(question: string, verdicts: Verdicts, own: Vote, votes: Vote[], round: number): string {
  // The shuffle is seeded by the question, not by the request's token, so that a recorded run gets the same prompts.
  const seed = digest(`${round} ${own.agent} ${question.slice(0, 1000)}`);
  const views = votes
    .filter((vote) => vote !== own && vote.status !== "failed")
    .map((vote) => ({ vote, rank: digest(seed + vote.agent) }))
    .sort((a, b) => (a.rank < b.rank ? -1 : 1))
    .map(({ vote }, index) => `Panelist ${index + 1} (${vote.verdict ?? "no clear vote"}): ${vote.rationale}`);
  return paragraphs(
    own.status === "failed" ? question : reminderOf(question),
    `The panel has not agreed, so this is round ${round}. The others said:`,
    ...views,
    "Keep your position or change it, on the merits alone.",
    voteInstruction(verdicts),
  );
}

export function report(headline: string, votes: Vote[]): string {
  const lines = votes.map(
    ({ agent, status, verdict, rationale }) =>
      `${agent}: ${verdict ?? `no vote (${status})`}${rationale && `\n${rationale}`}`,
  );
  return paragraphs(headline, ...lines);
}

const digest = (text: string) => createHash("sha256").update(text).digest("hex");
