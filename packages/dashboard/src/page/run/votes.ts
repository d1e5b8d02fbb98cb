import type { Status } from "troupe/client";
import { textOf } from "../format.ts";
import { type Act, actsOf } from "./acts.ts";
import { memberOf } from "./cast.ts";
import type { Turn } from "./run.ts";

export interface Ballot {
  act: Act;
  verdict: string | null;
  reasons: string;
}

/** Each member's ballot, by name. */
export type Round = Map<string, Ballot>;

const declaration =
  /^[\s*_`#>-]{0,8}(?:(?:my|final) ){0,2}(?:verdict|answer)[*_`]{0,3} ?:[\s*_`"']{0,8}(.{1,200}?)[\s*_`"'.!]{0,8}$/i;

/**
 * A reply's `details` has the last round only. The others are found in the turns: a member's second turn opens the
 * second round, whose prompts quote each vote as the engine counted it. Until then, a vote is as it was declared.
 */
export function roundsOf(turns: readonly Turn[], status: Status, details: unknown): Round[] {
  const isOwn = ({ agent }: Turn) => memberOf(agent, status) === agent;
  const groups = turnsByRound(turns, isOwn);
  return groups.map((group, index) => {
    const counted = index === groups.length - 1 ? countedVotes(details) : undefined;
    const nextRound = groups[index + 1]?.filter(isOwn) ?? [];
    const ballots = actsOf(group, status).map((act) => {
      const ballot = read(act, nextRound);
      const verdict = counted?.get(act.member);
      return verdict === undefined ? ballot : { ...ballot, verdict };
    });
    return new Map(ballots.map((ballot) => [ballot.act.member, ballot]));
  });
}

function turnsByRound(turns: readonly Turn[], isOwn: (turn: Turn) => boolean): Turn[][] {
  const rounds: Turn[][] = [];
  const heard = new Map<string, Turn>();
  for (const turn of turns) {
    const earlier = isOwn(turn) ? heard.get(turn.agent) : undefined;
    // A behavior may try a failed turn again within its round.
    const isRetry =
      earlier?.error && turn.prompt !== undefined && !textOf(turn.prompt).includes(`round ${rounds.length + 1}.`);
    if (rounds.length === 0 || (earlier && !isRetry)) {
      rounds.push([]);
      heard.clear();
    }
    heard.set(turn.agent, turn);
    rounds.at(-1)?.push(turn);
  }
  return rounds;
}

function read(act: Act, nextRound: readonly Turn[]): Ballot {
  // An ensemble of one votes as its member does.
  const isOfOne = act.inner.every(({ agent }) => agent === act.inner[0]?.agent);
  const { text = "", isOpen, error } = act.turn ?? (isOfOne ? act.inner.at(-1) : undefined) ?? {};
  if (isOpen || error || !text.trim()) return { act, verdict: null, reasons: text };
  const lines = text.split("\n");
  const index = lines.findLastIndex((line) => declaration.test(line));
  const declared = declaration.exec(lines[index] ?? "")?.[1] ?? null;
  const reasons = index < 0 ? text : lines.toSpliced(index, 1).join("\n");
  const other = nextRound.find(({ agent }) => agent !== act.member);
  const quoted = quotedVotes(text, textOf(other?.prompt ?? ""));
  // Members that gave the same reasons are told apart by what they declared.
  const verdict = quoted.find((vote) => vote.toLowerCase() === declared?.toLowerCase()) ?? quoted[0] ?? declared;
  return { act, verdict: verdict === "no clear vote" ? null : verdict, reasons };
}

/** The votes that `prompt` gives beside the reasons that have most of `text`. */
function quotedVotes(text: string, prompt: string): string[] {
  const [panel = ""] = prompt.split("\n\nKeep your position or change it");
  const views = panel
    .split(/\n\nPanelist \d+ \(/)
    .slice(1)
    .flatMap((view) => {
      const end = view.indexOf("): ");
      const reasons = view.slice(end + 3);
      const isFromText = reasons !== "" && reasons.split("\n").every((line) => text.includes(line));
      return isFromText ? [{ vote: view.slice(0, end), length: reasons.length }] : [];
    });
  const longest = Math.max(...views.map(({ length }) => length));
  return views.filter(({ length }) => length === longest).map(({ vote }) => vote);
}

function countedVotes(details: unknown): Map<string, string | null> {
  const { votes } = Object(details);
  return new Map(Array.isArray(votes) ? votes.map(({ agent, verdict }) => [agent, verdict]) : []);
}

/** The verdicts of a round with their counts, the leading one first. */
export function tally(round: Round): [verdict: string, votes: number][] {
  const totals = new Map<string, [string, number]>();
  for (const { verdict } of round.values()) {
    if (verdict === null) continue;
    const [spelling, votes] = totals.get(verdict.toLowerCase()) ?? [verdict, 0];
    totals.set(verdict.toLowerCase(), [spelling, votes + 1]);
  }
  return [...totals.values()].sort((a, b) => b[1] - a[1]);
}
