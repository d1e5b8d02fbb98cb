import type { ComponentChildren } from "preact";
import type { Status } from "troupe/client";
import { useFirst } from "../parts/use-first.tsx";
import type { MemberTurn } from "./member-turns.ts";
import { colourOf } from "./members.ts";
import type { Turn } from "./run.ts";
import { TurnOutput, TurnState } from "./turn-output.tsx";
import { type Round, tally, type Vote } from "./votes.ts";

const hues = [255, 310, 200, 75];
/** Verdicts that clearly approve are green, and verdicts that clearly reject are red. */
const knownVerdicts = [
  { words: /^(approved?|accept(ed)?|yes|pass|true|ship)$/i, hue: 155 },
  { words: /^(reject(ed)?|deny|no|fail|false|block)$/i, hue: 28 },
];

const describeTotal = ([verdict, votes]: [string, number]) => `${votes} ${verdict}`;

export function VoteTable(props: { status: Status; rounds: Round[]; innerOf(cell: MemberTurn): ComponentChildren }) {
  const { status, rounds, innerOf } = props;
  const [members, more] = useFirst([...new Set(rounds.flatMap((round) => [...round.keys()]))], 24);
  const verdicts = [...new Set(rounds.flatMap(tally).map(([verdict]) => verdict.toLowerCase()))].sort();
  const hueOf = (verdict: string) =>
    knownVerdicts.find(({ words }) => words.test(verdict))?.hue ??
    hues[verdicts.indexOf(verdict.toLowerCase()) % hues.length];

  function badge(turn: Turn | undefined, vote: Vote | undefined, before: string | null | undefined) {
    if (vote?.status === "unreadable") return <span class="quiet">no clear vote</span>;
    if (!vote?.verdict) return turn && <TurnState turn={turn} />;
    const hasChanged = before && before.toLowerCase() !== vote.verdict.toLowerCase();
    return (
      <>
        <span class="verdict" style={{ "--hue": hueOf(vote.verdict) }}>
          {vote.verdict}
        </span>
        {hasChanged && <span class="quiet">changed from {before}</span>}
      </>
    );
  }

  return (
    <div class="scrolls">
      <table class="votes" aria-label="Votes by round">
        <thead>
          <tr>
            <th scope="col">Member</th>
            {rounds.map((round, index) => (
              <th key={index} scope="col">
                Round {index + 1}
                <span class="tally">{tally(round).slice(0, 4).map(describeTotal).join(" · ")}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {members.map((member) => (
            <tr key={member}>
              <th scope="row">
                <b class="member" style={colourOf(member, status)}>
                  {member}
                </b>
              </th>
              {rounds.map((round, index) => {
                const cell = round.get(member);
                const { turn, vote } = cell ?? {};
                const before = rounds[index - 1]?.get(member)?.vote?.verdict;
                return (
                  <td key={index} data-round={`Round ${index + 1}`}>
                    {cell && <div class="vote">{badge(turn, vote, before)}</div>}
                    {turn && <TurnOutput turn={vote?.verdict ? { ...turn, text: vote.rationale } : turn} />}
                    {cell && innerOf(cell)}
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
      {more}
    </div>
  );
}
