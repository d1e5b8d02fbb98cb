import type { Status } from "troupe/client";
import { Empty } from "../parts/empty.tsx";
import { Failure } from "../parts/failure.tsx";
import { Metrics, Phase } from "../parts/metrics.tsx";
import { Outages } from "../parts/outages.tsx";
import { PromptView } from "../parts/prompt-view.tsx";
import { links } from "../route.ts";
import { RunView } from "../run/run-view.tsx";
import { type Ask, asks } from "../state/asks.ts";
import { ensembles, refreshEnsemble } from "../state/ensembles.ts";
import { troupe } from "../state/session.ts";
import { useAction } from "../state/use-action.ts";
import { Topology } from "../topology/topology.tsx";
import { Composer } from "./composer.tsx";

export function Ensemble({ name }: { name: string }) {
  const status = ensembles.value?.get(name.normalize());
  if (!status) {
    return (
      <Empty title={`No ensemble is named “${name}”`}>
        It may have been stopped. <a href={links.overview}>See those that are running</a>.
      </Empty>
    );
  }
  const own = asks.value.filter(({ run }) => run.peek().ensemble === status.name);
  return (
    <>
      <div class="ensemble-head">
        <div>
          <header class="title">
            <h1>{name}</h1>
            {status.strategy !== name && <span class="tag">{status.strategy}</span>}
            <Phase phase={status.phase} />
          </header>
          {status.description && <p class="quiet">{status.description}</p>}
          <Metrics status={status} />
        </div>
        <Topology status={status} scale={1.15} />
      </div>
      <HaltNotice status={status} />
      <Outages status={status} />
      <Composer status={status} />
      {own.map((ask) => (
        <Asked key={ask.id} ask={ask} />
      ))}
      {own.length === 0 && (
        <Empty title="Ask, and watch it think">Each member's words appear here as they are written.</Empty>
      )}
      <p class="onward">
        <a href={links.requests(name)}>All requests to {name}</a>
      </p>
    </>
  );
}

function HaltNotice({ status: { name, phase, reason, agents } }: { status: Status }) {
  const { run, failure } = useAction();
  const down = agents.filter((agent) => agent.phase === "halted" || agent.phase === "stopped");
  if (!reason && down.length === 0) return null;
  const resume = () => troupe.resume(name).then(() => refreshEnsemble(name));
  return (
    <div class="notice failure" role="status">
      <b>{phase === "unavailable" ? "Unavailable" : "Halted"}</b>
      <p>{reason ?? down.map((agent) => `${agent.name} is ${agent.phase}.`).join(" ")}</p>
      {phase !== "unavailable" && (
        <button type="button" onClick={() => run(resume)}>
          Resume
        </button>
      )}
      <Failure error={failure} />
    </div>
  );
}

function Asked({ ask }: { ask: Ask }) {
  const run = ask.run.value;
  const repeating = useAction();
  return (
    <article class="asked">
      <header class="question">
        <PromptView prompt={run.prompt} />
        {run.token && <a href={links.request(run.ensemble, run.token)}>Details</a>}
        {!run.reply && !run.error && (
          <button type="button" onClick={ask.cancel}>
            Cancel
          </button>
        )}
        {run.error && (
          <button type="button" onClick={() => repeating.run(ask.repeat)}>
            Ask again
          </button>
        )}
      </header>
      <Failure error={repeating.failure} />
      <RunView run={run} isStreamed />
    </article>
  );
}
