import type { Status } from "troupe/client";
import { memberOf } from "./cast.ts";
import type { Turn } from "./run.ts";

/** What one member did with one prompt. */
export interface Act {
  member: string;
  /** Absent for a member that is itself an ensemble. */
  turn?: Turn;
  /** The turns of the ensemble that it stands for or called, with its own name taken off their paths. */
  inner: Turn[];
}

/** In a debate, a nested member's act ends when another member speaks. */
export function actsOf(turns: readonly Turn[], status: Status | undefined): Act[] {
  const acts: Act[] = [];
  const latest = new Map<string, Act>();
  const begin = (act: Act) => {
    acts.push(act);
    latest.set(act.member, act);
    return act;
  };

  for (const turn of turns) {
    const member = memberOf(turn.agent, status);
    if (member === turn.agent) {
      begin({ member, turn, inner: [] });
      continue;
    }
    const last = latest.get(member);
    const act = last && (status?.strategy !== "debate" || last === acts.at(-1)) ? last : begin({ member, inner: [] });
    act.inner.push({ ...turn, agent: turn.agent.slice(member.length + 1) });
  }
  return acts;
}
