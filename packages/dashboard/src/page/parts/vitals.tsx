import type { Status } from "troupe/client";
import { count, dollars, tokensOf } from "../format.ts";
import { links } from "../route.ts";
import { recent } from "../state/recent.ts";

export function Phase({ phase }: { phase: Status["phase"] }) {
  if (phase === "processing") return <span class="working">working</span>;
  return <span class={phase === "idle" ? "quiet" : "bad"}>{phase}</span>;
}

/** An ensemble's load, errors and spend. */
export function Vitals({ status: { name, running, queued, usage, cost } }: { status: Status }) {
  const latest = recent.value.get(name) ?? [];
  const failed = latest.filter(({ standing }) => standing === "failed");
  const errors = latest.length === 0 ? "0" : `${failed.length} of ${latest.length}`;
  const figures = {
    Running: count(running),
    Queued: count(queued),
    Errors: failed[0] ? (
      <a
        class="bad"
        href={links.request(name, failed[0].token)}
        title="Among the latest requests. Opens the last failure"
      >
        {errors}
      </a>
    ) : (
      errors
    ),
    Tokens: count(tokensOf(usage)),
    Spend: dollars(cost),
  };
  return (
    <dl class="vitals">
      {Object.entries(figures).map(([label, figure]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
