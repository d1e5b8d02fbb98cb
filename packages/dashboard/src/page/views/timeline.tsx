import type { RequestRecord, TurnRecord } from "troupe/client";
import { duration } from "../format.ts";
import { Collapsible } from "../parts/collapsible.tsx";
import { PromptView } from "../parts/prompt-view.tsx";
import { useFirst } from "../parts/use-first.tsx";
import { colourOf, memberOf } from "../run/members.ts";
import { isUnderWay } from "../run/run.ts";
import { ToolCalls } from "../run/turn-output.tsx";
import { ensembles } from "../state/ensembles.ts";

export function Timeline({ name, record }: { name: string; record: RequestRecord }) {
  const [turns, more] = useFirst(record.turns, 60);
  const status = ensembles.value?.get(name);
  const endOf = (turn: TurnRecord) =>
    isUnderWay(record, turn) ? Math.max(Date.now(), turn.startedAt) : turn.startedAt + turn.durationMs;
  const span = record.turns.reduce((longest, turn) => Math.max(longest, endOf(turn) - record.acceptedAt), 1);
  const share = (ms: number) => `${(100 * ms) / span}%`;
  return (
    <section class="timeline" aria-label="Timeline">
      <header class="title">
        <h2>Timeline</h2>
        <span class="quiet">{duration(span)} in all. Open a turn for its exact prompt.</span>
      </header>
      <ol class="card">
        {turns.map((turn, index) => {
          const { agent, startedAt, error, toolCalls, prompt, text } = turn;
          const took = endOf(turn) - startedAt;
          const summary = (
            <>
              <b class="member" title={agent}>
                {agent}
              </b>
              <span class="track">
                <i style={{ left: share(startedAt - record.acceptedAt), width: share(took) }} />
              </span>
              <span class={error && error !== "cancelled" ? "bad" : "quiet"}>{error ?? duration(took)}</span>
            </>
          );
          return (
            <li key={index} style={colourOf(memberOf(agent, status), status)}>
              <Collapsible class="turn" summary={summary}>
                <h4>Prompt, {duration(startedAt - record.acceptedAt)} after the request</h4>
                <PromptView prompt={prompt} />
                {text && <h4>Answer</h4>}
                {text && <pre>{text}</pre>}
              </Collapsible>
              <ToolCalls calls={toolCalls} />
            </li>
          );
        })}
      </ol>
      {more}
    </section>
  );
}
