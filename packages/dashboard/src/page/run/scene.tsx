import type { Status } from "troupe/client";
import { textOf } from "../format.ts";
import { useFirst } from "../parts/use-first.tsx";
import { ensembles } from "../state/ensembles.ts";
import { type Act, actsOf } from "./acts.ts";
import { colourOf, roleOf } from "./cast.ts";
import type { Turn } from "./run.ts";
import { Speech, TurnState } from "./speech.tsx";
import { VoteTable } from "./vote-table.tsx";
import { roundsOf } from "./votes.ts";

export const actsAtOnce = 48;

interface SceneProps {
  /** Absent for an ensemble that has since been stopped. */
  status: Status | undefined;
  turns: Turn[];
  details?: unknown;
}

/** The members' turns, laid out as their strategy is best read. */
export function Scene({ status, turns: all, details }: SceneProps) {
  // A stream reports a nested member's own ending too, which a record leaves out.
  const nested = new Set(status?.agents.flatMap(({ name, ensemble }) => (ensemble === undefined ? [] : name)));
  const turns = all.filter(({ agent }) => !nested.has(agent));
  const props = { status, turns };
  if (status?.strategy === "debate") return <Dialogue {...props} />;
  if (status?.strategy === "pipeline") return <Stages {...props} />;
  // Rounds are told apart by the turns of plain members.
  if (status?.strategy === "consensus" && turns.length > 0 && status.agents.some(({ ensemble }) => !ensemble)) {
    return (
      <VoteTable
        status={status}
        rounds={roundsOf(turns, status, details)}
        innerOf={(act) => <Inner act={act} status={status} />}
      />
    );
  }
  return <SideBySide {...props} />;
}

function Inner({ act: { member, inner }, status }: { act: Act; status: Status | undefined }) {
  if (inner.length === 0) return null;
  const name = status?.agents.find((agent) => agent.name === member)?.ensemble;
  return (
    <div class="inner">
      <Scene status={name === undefined ? undefined : ensembles.value?.get(name)} turns={inner} />
    </div>
  );
}

function ActCard({
  act,
  status,
  place = "",
  task,
}: {
  act: Act;
  status: Status | undefined;
  place?: string;
  task?: string;
}) {
  const { member, turn } = act;
  const inner = <Inner act={act} status={status} />;
  return (
    <li class={`act ${place} ${turn?.isReply ? "answers" : ""}`} style={colourOf(member, status)}>
      <header>
        <b class="member">{member}</b>
        {turn ? <TurnState turn={turn} /> : <span class="quiet">ensemble</span>}
      </header>
      {task && <p class="task">{task}</p>}
      {turn ? <Speech turn={turn}>{inner}</Speech> : inner}
    </li>
  );
}

function Dialogue({ status, turns }: SceneProps) {
  const [acts, more] = useFirst(actsOf(turns, status), actsAtOnce);
  const speakers = [...new Set(acts.map(({ member }) => member))];
  const placeOf = ({ member }: Act) => {
    if (roleOf(member, status) === "judge") return "wide";
    return speakers.indexOf(member) % 2 === 0 ? "left" : "right";
  };
  return (
    <>
      <ol class="dialogue" aria-label="Dialogue">
        {acts.map((act, index) => (
          <ActCard key={index} act={act} status={status} place={placeOf(act)} />
        ))}
      </ol>
      {more}
    </>
  );
}

function Stages({ status, turns }: SceneProps) {
  const acts = actsOf(turns, status);
  const ahead = status?.agents.filter(({ name }) => !acts.some(({ member }) => member === name)) ?? [];
  return (
    <ol class="stages" aria-label="Stages">
      {acts.map((act, index) => (
        <ActCard key={index} act={act} status={status} />
      ))}
      {ahead.map(({ name }) => (
        <li key={name} class="act ahead" style={colourOf(name, status)}>
          <header>
            <b class="member">{name}</b>
            <span class="quiet">not started</span>
          </header>
        </li>
      ))}
    </ol>
  );
}

function SideBySide({ status, turns }: SceneProps) {
  const [acts, more] = useFirst(actsOf(turns, status), actsAtOnce);
  const coordinator = status?.strategy === "supervisor" ? acts[0]?.member : undefined;
  return (
    <>
      <ol class="side-by-side" aria-label="Members">
        {acts.map((act, index) => {
          const leads = act.member === coordinator;
          const task = coordinator !== undefined && !leads ? textOf(act.turn?.prompt ?? "").slice(0, 300) : undefined;
          return <ActCard key={index} act={act} status={status} place={leads ? "wide" : ""} task={task} />;
        })}
      </ol>
      {more}
    </>
  );
}
