import type { ComponentChildren } from "preact";
import type { Status } from "troupe/client";
import { useFirst } from "../parts/use-first.tsx";
import type { Act } from "./acts.ts";
import { colourOf } from "./cast.ts";
import { Speech, TurnState } from "./speech.tsx";
import { type Ballot, type Round, tally } from "./votes.ts";

const hues = [255, 310, 200, 75];
/** Verdicts whose sense is plain get the colour that a reader expects. */
const senses = [
  { words: /^(approved?|accept(ed)?|yes|pass|true|ship)$/i, hue: 155 },
  { words: /^(reject(ed)?|deny|no|fail|false|block)$/i, hue: 28 },
];

export function VoteTable(props: { status: Status; rounds: Round[]; innerOf(act: Act): ComponentChildren }) {
  const { status, rounds, innerOf } = props;
  const [members, more] = useFirst([...new Set(rounds.flatMap((round) => [...round.keys()]))], 24);
  const verdicts = [...new Set(rounds.flatMap(tally).map(([verdict]) => verdict.toLowerCase()))].sort();
  const hueOf = (verdict: string) =>
    senses.find(({ words }) => words.test(verdict))?.hue ?? hues[verdicts.indexOf(verdict.toLowerCase()) % hues.length];

  function vote({ act, verdict }: Ballot, before: Ballot | undefined) {
    if (verdict === null) {
      if (act.turn && (act.turn.isOpen || act.turn.error)) return <TurnState turn={act.turn} />;
      return act.turn ? <span class="quiet">no clear vote</span> : null;
    }
    const hasChanged = before?.verdict && before.verdict.toLowerCase() !== verdict.toLowerCase();
    return (
      <>
        <span class="verdict" style={{ "--hue": hueOf(verdict) }}>
          {verdict}
        </span>
        {hasChanged && <span class="quiet">changed from {before.verdict}</span>}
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
                <span class="tally">
                  {tally(round)
                    .slice(0, 4)
                    .map(([verdict, votes]) => `${votes} ${verdict}`)
                    .join(" · ")}
                </span>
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
                const ballot = round.get(member);
                const turn = ballot?.act.turn;
                return (
                  <td key={index} data-round={`Round ${index + 1}`}>
                    {ballot && <div class="vote">{vote(ballot, rounds[index - 1]?.get(member))}</div>}
                    {turn && <Speech turn={turn} text={ballot.reasons} />}
                    {ballot && innerOf(ballot.act)}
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
