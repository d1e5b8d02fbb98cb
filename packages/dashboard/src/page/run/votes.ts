import { textOf } from "../format.ts";
import { type Act, actsOf } from "./acts.ts";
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
 * second round, and its vote is as the engine quoted it to the others, or else as the member declared it.
 */
export function roundsOf(turns: readonly Turn[], details: unknown): Round[] {
  const groups = turnsByRound(turns);
  return groups.map((group, index) => {
    const counted = index === groups.length - 1 ? countedVotes(details) : undefined;
    const ballots = actsOf(group).map((act) => {
      const ballot = read(act, groups[index + 1] ?? []);
      const verdict = counted?.get(act.member);
      return verdict === undefined ? ballot : { ...ballot, verdict };
    });
    return new Map(ballots.map((ballot) => [ballot.act.member, ballot]));
  });
}

function turnsByRound(turns: readonly Turn[]): Turn[][] {
  const rounds: Turn[][] = [];
  const heard = new Map<string, Turn>();
  for (const turn of turns) {
    const earlier = turn.agent.includes("/") ? undefined : heard.get(turn.agent);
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
  const { text = "", isOpen, error } = act.turn ?? {};
  if (isOpen || error || !text.trim()) return { act, verdict: null, reasons: text };
  const quoted = quotedVote(
    text.trim(),
    nextRound.filter(({ agent }) => agent !== act.member),
  );
  if (quoted !== undefined) return { act, verdict: quoted === "no clear vote" ? null : quoted, reasons: text };
  const lines = text.split("\n");
  const index = lines.findLastIndex((line) => declaration.test(line));
  const verdict = declaration.exec(lines[index] ?? "")?.[1] ?? null;
  return { act, verdict, reasons: index < 0 ? text : lines.toSpliced(index, 1).join("\n") };
}

/** The engine quotes a text whole unless it ends in a plain declaration. */
function quotedVote(text: string, [other]: readonly Turn[]): string | undefined {
  const prompt = textOf(other?.prompt ?? "");
  const end = prompt.indexOf(`): ${text}\n\n`);
  return end < 0 ? undefined : /^Panelist \d+ \((.*)$/.exec(prompt.slice(prompt.lastIndexOf("\n", end) + 1, end))?.[1];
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
