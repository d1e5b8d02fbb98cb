import type { Turn } from "./run.ts";

/** What one member did with one prompt. */
export interface Act {
  member: string;
  /** Absent for a member that is itself an ensemble. */
  turn?: Turn;
  /** The turns of the ensemble that it stands for or called, with its own name taken off their paths. */
  inner: Turn[];
}

/** With `takeTurns`, a nested member's act ends when another member speaks. */
export function actsOf(turns: readonly Turn[], { takeTurns = false } = {}): Act[] {
  const acts: Act[] = [];
  const latest = new Map<string, Act>();
  const begin = (act: Act) => {
    acts.push(act);
    latest.set(act.member, act);
    return act;
  };
  const paths = turns.map(({ agent }) => agent);
  for (const turn of turns) {
    const [member = "", ...below] = turn.agent.split("/");
    if (below.length === 0) {
      // A stream reports a nested member's own ending too, which a record leaves out.
      const standsForOthers = turn.step === undefined && turn.prompt === undefined && turn.toolCalls.length === 0;
      if (!standsForOthers || !paths.some((path) => path.startsWith(`${member}/`))) begin({ member, turn, inner: [] });
      continue;
    }
    const last = latest.get(member);
    const act = last && (!takeTurns || last === acts.at(-1)) ? last : begin({ member, inner: [] });
    act.inner.push({ ...turn, agent: below.join("/") });
  }
  return acts;
}

export const isOpen = ({ turn, inner }: Act) => turn?.isOpen ?? inner.some((each) => each.isOpen);
