import type { TurnRecord, Usage } from "troupe/client";
import { count, dollars } from "../format.ts";
import { ColumnHeads } from "../parts/column-heads.tsx";
import { useFirst } from "../parts/use-first.tsx";

const kinds: [label: string, key: keyof Usage][] = [
  ["Input", "inputTokens"],
  ["of it cached", "cachedInputTokens"],
  ["Output", "outputTokens"],
  ["of it reasoning", "reasoningTokens"],
];

export function Spending({ turns }: { turns: TurnRecord[] }) {
  const [agents, more] = useFirst([...new Set(turns.map(({ agent }) => agent))], 60);
  return (
    <section>
      <header class="title">
        <h2>Tokens and cost</h2>
      </header>
      <div class="scrolls">
        <table class="data-table spending" aria-label="Tokens and cost by agent">
          <ColumnHeads labels={["Agent", "Turns", ...kinds.map(([label]) => label), "Cost"]} />
          <tbody>
            {agents.map((name) => (
              <Row key={name} label={name} turns={turns.filter(({ agent }) => agent === name)} />
            ))}
          </tbody>
          <tfoot>
            <Row label="Total" turns={turns} />
          </tfoot>
        </table>
      </div>
      {more}
    </section>
  );
}

function Row({ label, turns }: { label: string; turns: TurnRecord[] }) {
  return (
    <tr>
      <th scope="row">{label}</th>
      <td>{count(turns.length)}</td>
      {kinds.map(([, key]) => (
        <td key={key}>{count(turns.reduce((sum, { usage }) => sum + usage[key], 0))}</td>
      ))}
      <td>{dollars(...turns.map(({ cost }) => cost))}</td>
    </tr>
  );
}
