import type { Status } from "troupe/client";
import { count, dollars, tokensOf } from "../format.ts";
import { links } from "../route.ts";
import { failures } from "../state/recent.ts";

export function Phase({ phase }: { phase: Status["phase"] }) {
  if (phase === "processing") return <span class="working">working</span>;
  return <span class={phase === "idle" ? "quiet" : "bad"}>{phase}</span>;
}

/** An ensemble's load, errors and spend. */
export function Metrics({ status: { name, running, queued, usage, cost } }: { status: Status }) {
  const { settled = 0, failed = 0, lastToken } = failures.value.get(name) ?? {};
  const figures = {
    Running: count(running),
    Queued: count(queued),
    Errors: lastToken ? (
      <a class="bad" href={links.request(name, lastToken)} title="Among the latest requests. Opens the last failure">
        {count(failed)} of {count(settled)}
      </a>
    ) : (
      "0"
    ),
    Tokens: count(tokensOf(usage)),
    Spend: dollars(cost),
  };
  return (
    <dl class="metrics">
      {Object.entries(figures).map(([label, figure]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
