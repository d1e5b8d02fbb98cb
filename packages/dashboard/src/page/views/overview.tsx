import type { Status } from "troupe/client";
import { Empty } from "../parts/empty.tsx";
import { Metrics, Phase } from "../parts/metrics.tsx";
import { Outages } from "../parts/outages.tsx";
import { useFirst } from "../parts/use-first.tsx";
import { links } from "../route.ts";
import { ensembles } from "../state/ensembles.ts";
import { Topology } from "../topology/topology.tsx";

export function Overview() {
  const [statuses, more] = useFirst([...(ensembles.value?.values() ?? [])], 48);
  return (
    <>
      <header class="title">
        <h1>Ensembles</h1>
      </header>
      {statuses.length === 0 && (
        <Empty title="No ensemble is running">
          Run <code>troupe init</code> to write a config, then start <code>troupe serve</code> again.
        </Empty>
      )}
      <div class="gallery">
        {statuses.map((status) => (
          <Card key={status.name} status={status} />
        ))}
      </div>
      {more}
    </>
  );
}

function Card({ status }: { status: Status }) {
  const { name, strategy, phase, reason, description } = status;
  return (
    <article class="card" aria-label={name}>
      <header>
        <h2>
          <a href={links.ensemble(name)}>{name}</a>
        </h2>
        {strategy !== name && <span class="tag">{strategy}</span>}
        <Phase phase={phase} />
      </header>
      {reason ? <p class="bad">{reason}</p> : description && <p class="quiet blurb">{description}</p>}
      <Outages status={status} />
      <a class="drawing" href={links.ensemble(name)} tabIndex={-1}>
        <Topology status={status} />
      </a>
      <Metrics status={status} />
    </article>
  );
}
