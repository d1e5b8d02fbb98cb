import type { Status } from "troupe/client";
import { memberOf } from "./members.ts";
import type { Turn } from "./run.ts";

/** What one member did with one prompt. */
export interface MemberTurn {
  member: string;
  /** Absent for a member that is itself an ensemble. */
  turn?: Turn;
  /** The turns of the ensemble that the member nests or called, with the member's name taken off their paths. */
  inner: Turn[];
}

/** Puts nested turns under their member. In a dialogue, a nested member's turn ends when another member speaks. */
export function memberTurnsOf(turns: readonly Turn[], status: Status | undefined): MemberTurn[] {
  const all: MemberTurn[] = [];
  for (const turn of turns) {
    const member = memberOf(turn.agent, status);
    if (member === turn.agent) {
      all.push({ member, turn, inner: [] });
      continue;
    }
    const inner = { ...turn, agent: turn.agent.slice(member.length + 1) };
    const last = status?.layout?.view === "dialogue" ? all.at(-1) : all.findLast((other) => other.member === member);
    if (last?.member === member) last.inner.push(inner);
    else all.push({ member, inner: [inner] });
  }
  return all;
}
