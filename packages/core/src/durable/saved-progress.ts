import { sessionFormatOf } from "../backend.ts";
import { free } from "../cost.ts";
import { Dispatch } from "../engine/dispatch.ts";
import { Memory } from "../engine/memory.ts";
import type { Request } from "../engine/request.ts";
import { TroupeError } from "../error.ts";
import type { Prompt } from "../prompt.ts";
import type { TurnRecord } from "../status.ts";
import { noUsage } from "../usage.ts";
import type { EnsembleKeeper } from "./ensemble-keeper.ts";
import type { SavedDispatch, SavedProgress, SavedTurn } from "./saved.ts";
import { restoreSeats, saveSeats } from "./saved-seats.ts";

export const saveTurn = (turn: TurnRecord, asked: Prompt): SavedTurn => ({
  ...turn,
  prompt: turn.prompt === asked ? undefined : turn.prompt,
});
export const restoreTurn = (turn: SavedTurn, asked: Prompt): TurnRecord => ({ ...turn, prompt: turn.prompt ?? asked });

export function saveProgress(request: Request, keeper: EnsembleKeeper): SavedProgress {
  const { state, held, dispatchCount, turnCount, ledger, view, conversation } = request;
  const memories = [...(request.memories ?? [])];
  const remembered = [...memories, ...conversation.roster.seats().map(({ name, memory }) => [name, memory] as const)];
  return {
    ...keeper.shape,
    state,
    held,
    dispatchCount,
    turnCount,
    dispatches: [...request.inFlight].map(({ id, seat, prompt, answer, retries, followUps, place, turn, steps }) => ({
      id,
      agent: seat.name,
      prompt: prompt === view.prompt ? undefined : prompt,
      answer,
      retries,
      followUps,
      place: turn || followUps > 0 ? 0 : place,
      format: sessionFormatOf(seat.definition.backend),
      steps: [...(steps ?? [])].map(([key, result]) => ({ key, result })),
    })),
    // An unfinished turn only holds its place: it runs again, and its recorded steps bring back what it had spent.
    turns: ledger.entries.map(({ agent, record, unfinished }) => ({
      ...saveTurn(record, view.prompt),
      agent,
      ...(unfinished !== undefined && {
        id: unfinished,
        text: "",
        usage: noUsage,
        cost: free,
        toolCalls: [],
        error: "stopped",
      }),
    })),
    citations: ledger.citations,
    seats: saveSeats(request.roster, keeper.closing),
    memories: memories.flatMap(([agent, { session, format }]) =>
      session === undefined ? [] : { agent, session, format },
    ),
    seeded: request.seeded ? remembered.flatMap(([agent, memory]) => (request.seeded?.has(memory) ? agent : [])) : [],
    approvals: [...(request.approvals?.values() ?? [])].map(({ approval, expiresAt, decision }) => ({
      approval,
      expiresAt,
      decision,
    })),
  };
}

/** What it had spent, which a request reports even if it cannot go on. */
export function restoreLedger({ ledger, view }: Request, { turns, citations }: SavedProgress): void {
  for (const { id, ...turn } of turns) {
    ledger.entries.push({ agent: turn.agent, record: restoreTurn(turn, view.prompt), unfinished: id });
    ledger.add(turn.usage, turn.cost);
  }
  ledger.citations.push(...citations);
  ledger.hasInterruptedTurns = true;
}

/** Why the config no longer fits what a request has done, if it does not. */
export function whyUnfit(request: Request, saved: SavedProgress, { shape }: EnsembleKeeper): TroupeError | undefined {
  const { roster, ensemble } = request.conversation;
  const memberFor = (agent: string) =>
    ensemble.members.get(saved.seats.find(({ name }) => name === agent)?.from ?? "") ?? roster.definitionOf(agent);
  const whyNot = ({ agent, format, steps }: SavedDispatch) => {
    const member = memberFor(agent);
    if (!member) return `it has no agent "${agent}" any more`;
    return steps.length > 0 && sessionFormatOf(member.backend) !== format
      ? `"${agent}" moved to another backend in mid-turn`
      : undefined;
  };
  const hasStrategy = request.kind !== "own";
  const why = [
    hasStrategy && saved.strategy !== shape.strategy && `its strategy was ${saved.strategy} and is ${shape.strategy}`,
    hasStrategy &&
      saved.members.join("\n") !== shape.members.join("\n") &&
      `its members were ${saved.members.join(", ")} and are ${shape.members.join(", ")}`,
    saved.state !== undefined && saved.roster !== shape.roster && "the number of its agents is another",
    ...saved.dispatches.map(whyNot),
  ].find(Boolean);
  if (!why) return undefined;
  return new TroupeError(
    "invalid_config",
    `The request cannot go on, because "${ensemble.name}" has changed since it began: ${why}. Send it again.`,
  );
}

/** A request that a smaller pool has no worker for, and that has nothing to lose, simply begins again. */
export function canBeginAgain(
  { kind, conversation }: Request,
  saved: SavedProgress,
  { shape }: EnsembleKeeper,
): boolean {
  const hasNothing =
    saved.state === undefined &&
    saved.turns.every(({ id }) => id !== undefined) &&
    saved.dispatches.every(({ steps }) => steps.length === 0);
  const lostItsAgent = saved.dispatches.some(({ agent }) => !conversation.roster.definitionOf(agent));
  return kind !== "own" && hasNothing && lostItsAgent && saved.strategy === shape.strategy;
}

/** Returns its dispatches, which the caller posts once all requests are back, in the order of their `place`. */
export function restoreProgress(request: Request, saved: SavedProgress): Dispatch[] {
  const { conversation, view } = request;
  const { ensemble } = conversation;
  if (saved.seats.length > 0) restoreSeats(conversation.rosterFor(request), ensemble.members, saved.seats);
  const seatOf = (agent: string) => request.roster?.seat(agent) ?? conversation.roster.seat(agent);
  request.memories = new Map(saved.memories.map(({ agent, ...kept }) => [agent, Object.assign(new Memory(), kept)]));
  request.seeded = new Set(
    saved.seeded.flatMap((agent) => request.memories?.get(agent) ?? seatOf(agent)?.memory ?? []),
  );
  for (const { approval, expiresAt, decision } of saved.approvals)
    ensemble.services.approvals.restore(request, approval, expiresAt, decision);

  const dispatches = saved.dispatches.flatMap(
    ({ id, agent, prompt = view.prompt, answer, retries, followUps, place, steps }) => {
      const seat = seatOf(agent);
      if (!seat) return [];
      const recorded = new Map(steps.map(({ key, result }) => [key, result]));
      return Object.assign(new Dispatch(request, seat, prompt, answer), {
        id,
        retries,
        followUps,
        place,
        steps: recorded,
      });
    },
  );
  Object.assign(request, {
    state: saved.state,
    held: saved.held,
    dispatchCount: saved.dispatchCount,
    turnCount: saved.turnCount,
  });
  if (request.kind !== "own") conversation.readmit(request);
  return dispatches;
}
