import type { Agent } from "../../agent/agent.ts";
import type { AgentDefinition } from "../../contracts/definition.ts";
import { TroupeError } from "../../values/error.ts";
import type { Conversation } from "../conversation.ts";
import type { Request } from "../request.ts";
import type { AgentRef } from "../roster.ts";

// Creating and stopping an agent costs three times as much as a turn, and flows need one for every fresh ask and for
// every request that finds a member busy. So a conversation keeps those agents for its next asks. An agent without a
// behavior carries nothing over, because its memory belongs to the request, or to the one fresh ask.

const maxSparesPerMember = 256;
const spares = new WeakMap<Conversation, Map<AgentDefinition, Agent[]>>();

/** Gives `ref` a spare agent, if it has no agent and there is one. */
export function useSpareAgent(conversation: Conversation, ref: AgentRef): void {
  ref.agent ??= spares.get(conversation)?.get(ref.definition)?.pop();
}

/** Takes an agent out of the request's own roster, unless it has a behavior or more work. Call when its turn has succeeded. */
export function keepSpareAgent({ conversation, roster }: Request, ref: AgentRef): void {
  const { agent, definition } = ref;
  if (roster?.changes.get(ref.id) !== ref || definition.behavior) return;
  if (!agent || agent.turn || agent.backlog > 0) return;
  const byMember = spares.get(conversation) ?? new Map<AgentDefinition, Agent[]>();
  const agents = byMember.get(definition) ?? [];
  if (agents.length >= maxSparesPerMember) return;
  spares.set(conversation, byMember.set(definition, agents));
  agents.push(agent);
  ref.agent = undefined;
  roster.remove(ref.id);
}

/**
 * Call when a flow has ended or only waits. If its conversation has no other request, the spare agents are stopped. An
 * ensemble's one default conversation keeps them for its next requests. Of the others, there may be too many for that.
 */
export function stopUnneededAgents(conversation: Conversation): void {
  const keepsThem = conversation.kind === "default" && conversation.tenant === undefined;
  if (!keepsThem && conversation.requests.size <= 1) stopSpareAgents(conversation);
}

export function stopSpareAgents(conversation: Conversation): void {
  const byMember = spares.get(conversation);
  if (!byMember) return;
  spares.delete(conversation);
  for (const agent of [...byMember.values()].flat()) conversation.ensemble.shutdowns.track(agent.stop(unneeded));
}

const unneeded = new TroupeError("stopped", "No flow of the conversation needs this agent any more.");
