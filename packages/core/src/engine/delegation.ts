import { keyOf } from "../durable/document.ts";
import { recoverNested } from "../durable/recovery.ts";
import { parseOutcome } from "../durable/saved.ts";
import { TroupeError } from "../error.ts";
import { nestedBackend } from "../nested.ts";
import type { Prompt } from "../prompt.ts";
import type { Outcome, Reply } from "../reply.ts";
import type { Conversation } from "./conversation.ts";
import type { Dispatch } from "./dispatch.ts";
import type { HostedTurn } from "./hosted-turn.ts";
import type { Request } from "./request.ts";
import type { Seat } from "./roster.ts";

/** The instance of an ensemble that belongs to one agent's memory, and is forgotten with it. */
export function childOf(parent: Conversation, seat: Seat, name: string, dispatch?: Dispatch): Conversation {
  const memory = dispatch?.memory ?? seat.memory;
  const known = memory.children?.get(name);
  if (known && known.phase !== "stopped") return known;

  const lastsWithParent = memory === seat.memory && parent.roster.changes.get(seat.name) === seat;
  const request = lastsWithParent ? undefined : dispatch?.request;
  const owner = parent.keeper && {
    key: request ? (request.keeper?.key ?? keyOf(parent.keeper.key, "turn", request.token)) : parent.keeper.key,
    agent: seat.name,
    root: parent.keeper.root,
    mayBeStored: !request || request.keeper?.isRecovered === true,
  };
  const child = parent.ensemble.services.directory.get(name).conversations.openNested(parent.address, owner);
  memory.children ??= new Map();
  memory.children.set(name, child);
  return child;
}

/** Runs a request of another ensemble as part of a turn: for a nested member, or for an ensemble used as a tool. */
export async function delegate(
  turn: HostedTurn,
  name: string,
  prompt: Prompt,
  key: string,
  signal: AbortSignal,
): Promise<Reply> {
  const { seat, steps, request, memory } = turn.dispatch;
  const { backend, options } = seat.definition;
  if (!backend.delegatesTo?.(options).includes(name)) {
    throw new TroupeError("invalid_config", `A backend that delegates to "${name}" must list it in delegatesTo.`);
  }
  const prefix = backend === nestedBackend ? `${seat.name}/` : `${seat.name}/${name}/`;
  const stepKey = `delegate:${key}`;
  const outcome = steps?.has(stepKey)
    ? parseOutcome(JSON.parse(JSON.stringify(steps.get(stepKey))))
    : await outcomeOf(submitNested(turn, name, prompt, key, prefix), turn, stepKey, signal);
  if (outcome.status === "failed")
    throw outcome.error.with({ agent: outcome.error.agent && prefix + outcome.error.agent });
  if (backend === nestedBackend) request.markSeeded(memory);
  return outcome.reply;
}

function submitNested(turn: HostedTurn, name: string, prompt: Prompt, key: string, prefix: string): Request {
  const { request, seat, answer } = turn.dispatch;
  const conversation = childOf(request.conversation, seat, name, turn.dispatch);
  const { ensemble } = conversation;
  const isMember = seat.definition.backend === nestedBackend;
  const ofMember = {
    output: turn.output ?? seat.definition.output,
    messages: turn.messages.length > 0 ? turn.messages : undefined,
  };
  const plan = {
    // The key may hold a provider's id for a tool call, which could be any text.
    token: `${turn.id}.${key.replace(/[\p{Cc}\p{Cs}]/gu, "_")}`,
    kind: "nested" as const,
    prompt,
    options: { overrides: turn.overrides, ...(isMember && ofMember) },
    parent: { request, prefix, answers: isMember && answer },
  };
  if (ensemble.requests.has(plan.token))
    throw new TroupeError("invalid_input", "Two delegations of one turn need different keys.");
  const recovered = recoverNested(conversation, plan);
  if (recovered) request.keeper?.endTrial(turn);
  else request.keeper?.progressed();
  return recovered ?? ensemble.acceptNested(conversation, plan);
}

function outcomeOf(child: Request, turn: HostedTurn, stepKey: string, signal: AbortSignal): Promise<Outcome> {
  turn.children ??= new Set();
  turn.children.add(child);
  child.conversation.ensemble.services.deadlocks.watch(turn.dispatch.seat.agent?.activity, child);
  return new Promise((resolve) => {
    const cancel = () => child.cancel(signal.reason);
    signal.addEventListener("abort", cancel, { once: true });
    child.onSettled((outcome) => {
      signal.removeEventListener("abort", cancel);
      turn.children?.delete(child);
      // In the same step as the child's own record is erased, so that every commit has one of the two.
      turn.keepStep(stepKey, outcome);
      resolve(outcome);
    });
  });
}
