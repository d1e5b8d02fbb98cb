import { isDeepStrictEqual } from "node:util";
import { sessionFormatOf } from "../contracts/backend.ts";
import type { TurnRecord } from "../contracts/status.ts";
import { AgentSession } from "../conversation/agent-session.ts";
import type { Dispatch } from "../conversation/dispatch.ts";
import { restoreDraft } from "../conversation/guards/drafts.ts";
import { RequestGuards } from "../conversation/guards/request-guards.ts";
import type { LedgerEntry } from "../conversation/ledger.ts";
import type { Request } from "../conversation/request.ts";
import {
  restoreTurn,
  type SavedDispatch,
  type SavedLedgerEntry,
  type SavedProgress,
  saveTurn,
} from "../store/saved.ts";
import { free } from "../values/cost.ts";
import { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import { noUsage } from "../values/usage.ts";
import { restoreAgents, saveAgents } from "./saved-agents.ts";
import { restoreDispatch, saveDispatch } from "./saved-dispatch.ts";

/** The parts of a config that a request relies on once it has begun. */
export type Shape = Pick<SavedProgress, "strategy" | "members" | "roster">;

const emptyTurn: Partial<TurnRecord> = { text: "", usage: noUsage, cost: free, toolCalls: [], error: "stopped" };

/** An unfinished turn is saved empty, to keep its position. When it is replayed, its recorded steps restore its usage. */
export const saveLedgerEntry = (
  { agent, record, unfinished, holds, savesUsage }: LedgerEntry,
  asked: Prompt,
): SavedLedgerEntry => ({
  ...saveTurn(record, asked),
  agent,
  holds,
  ...(unfinished !== undefined && { id: unfinished, ...emptyTurn }),
  ...(savesUsage && { usage: record.usage, cost: record.cost }),
});

/** The first `loggedTurns` turns are left out, because the request's log has them. */
export function saveProgress(request: Request, shape: Shape, isClosing: boolean, loggedTurns: number): SavedProgress {
  const { state, held, dispatchCount, turnCount, ledger, view, conversation } = request;
  const sessions = [...(request.sessions ?? [])];
  const shared = conversation.roster.agentRefs().map(({ name, session }) => [name, session] as const);
  const remembered = [...sessions, ...shared];
  const approvals = [...(request.approvals?.values() ?? [])];
  return {
    strategy: shape.strategy,
    members: shape.members,
    roster: shape.roster,
    state,
    held,
    dispatchCount,
    turnCount,
    dispatches: [...request.inFlight].filter(({ isGuard }) => !isGuard).map(saveDispatch),
    turns: ledger.entries.slice(loggedTurns).map((entry) => saveLedgerEntry(entry, view.prompt)),
    countedTurns: ledger.countedTurns || undefined,
    flow: request.flow && { emitCount: request.flow.emitCount },
    citations: ledger.citations,
    guards: request.guards?.save(),
    seats: saveAgents(request.roster, isClosing),
    memories: sessions.flatMap(([agent, { data: session, format }]) =>
      session === undefined ? [] : { agent, session, format },
    ),
    seeded: request.seeded ? remembered.flatMap(([agent, session]) => (request.seeded?.has(session) ? agent : [])) : [],
    approvals: approvals.map(({ approval, expiresAt, decision }) => ({ approval, expiresAt, decision })),
  };
}

/** Restores the request's finished turns and its drafts, which it reports and discards even if it cannot go on. */
export function restoreLedger(request: Request, { turns, countedTurns = 0, citations, guards }: SavedProgress): void {
  const { ledger, view } = request;
  if (guards) request.guards ??= new RequestGuards(request);
  for (const draft of guards?.drafts ?? []) restoreDraft(request, draft);
  for (const { id, holds, ...turn } of turns) {
    const record = restoreTurn(turn, view.prompt);
    const savesUsage = id !== undefined && !isDeepStrictEqual([turn.usage, turn.cost], [noUsage, free]);
    ledger.entries.push({ agent: turn.agent, record, unfinished: id, holds, savesUsage });
    ledger.add(turn.usage, turn.cost);
  }
  ledger.countedTurns = countedTurns;
  ledger.citations.push(...citations);
  ledger.interruptedTurns = ledger.entries.filter(({ unfinished }) => unfinished !== undefined);
}

/** Why the config no longer fits what a request has done, if it does not. */
export function whyUnfit(request: Request, saved: SavedProgress, shape: Shape): TroupeError | undefined {
  const { roster, ensemble } = request.conversation;
  const memberFor = (agent: string) =>
    ensemble.members.get(saved.seats.find(({ name }) => name === agent)?.from ?? "") ?? roster.definitionOf(agent);
  const whyNot = ({ agent, format, steps }: SavedDispatch) => {
    const member = memberFor(agent);
    if (!member) return saved.flow ? undefined : `it has no agent "${agent}" any more`;
    return steps.length > 0 && sessionFormatOf(member.backend) !== format
      ? `"${saved.flow ? member.name : agent}" moved to another backend in mid-turn`
      : undefined;
  };
  const hasStrategy = request.kind !== "own";
  // A flow's members may change. An ask whose member has gone is dropped, like any call that the code no longer makes.
  const why = [
    hasStrategy && saved.strategy !== shape.strategy && `its strategy was ${saved.strategy} and is ${shape.strategy}`,
    hasStrategy &&
      !saved.flow &&
      saved.members.join("\n") !== shape.members.join("\n") &&
      `its members were ${saved.members.join(", ")} and are ${shape.members.join(", ")}`,
    saved.state !== undefined && saved.roster !== shape.roster && "the number of its agents is another",
    ...saved.dispatches.map(whyNot),
  ].find(Boolean);
  if (!why) return undefined;
  const message = `The request cannot go on, because "${ensemble.name}" has changed since it began: ${why}. Send it again.`;
  return new TroupeError("invalid_config", message);
}

/** Returns the request's dispatches. The caller posts them in `sequence` order, once every request has been restored. */
export function restoreProgress(request: Request, saved: SavedProgress): Dispatch[] {
  const { conversation } = request;
  const { ensemble } = conversation;
  if (saved.seats.length > 0) restoreAgents(conversation.rosterFor(request), ensemble.members, saved.seats);
  const refOf = (agent: string) => request.roster?.get(agent) ?? conversation.roster.get(agent);
  request.sessions = new Map();
  for (const { agent, session: data, format } of saved.memories)
    request.sessions.set(agent, Object.assign(new AgentSession(), { data, format }));
  request.seeded = new Set(
    saved.seeded.flatMap((agent) => request.sessions?.get(agent) ?? refOf(agent)?.session ?? []),
  );
  for (const { approval, expiresAt, decision } of saved.approvals)
    ensemble.services.approvals.restore(request, approval, expiresAt, decision);

  const dispatches = saved.dispatches.flatMap((dispatch) => {
    const ref = refOf(dispatch.agent);
    return ref ? restoreDispatch(request, ref, dispatch) : [];
  });
  const { state, held, dispatchCount, turnCount } = saved;
  Object.assign(request, { state, held, dispatchCount, turnCount });
  if (request.kind !== "own") conversation.readmit(request);
  const guarding = saved.guards && request.guards?.restore(saved.guards);
  return guarding ? [guarding] : dispatches;
}
