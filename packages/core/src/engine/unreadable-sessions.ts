import { sessionFormatOf } from "../contracts/backend.ts";
import type { AgentDefinition } from "../contracts/definition.ts";
import { nestedEnsembleOf } from "../contracts/nested.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { AgentRef } from "../conversation/roster.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import type { ConversationTree } from "../persistence/conversation-tree.ts";
import { keyOf } from "../store/keys.ts";
import { conversationSchema, type SavedAgent } from "../store/saved.ts";
import type { Ensemble } from "./ensemble.ts";

/** What has been found for each nested member, so that a long backlog does not read the same documents for each request. */
const foundInNested = new WeakMap<AgentRef, string | undefined>();

/**
 * The name of an agent whose backend cannot read its stored session, such as `writer`, or `review/critic` in a nested
 * ensemble. With `only`, no other member of the conversation is looked at.
 */
export function agentWithUnreadableSession(
  ensemble: Ensemble,
  conversation: Conversation,
  only: string | undefined,
): string | undefined {
  const { roster } = conversation;
  const persister = ConversationPersister.of(conversation);
  for (const name of only === undefined ? roster.names() : [only]) {
    const definition = roster.definitionOf(name);
    if (!definition) continue;
    if (!canRead(definition, roster.changes.get(name)?.session.format)) return name;
    const ref = nestedEnsembleOf(definition) === undefined ? undefined : roster.get(name);
    if (!ref || !persister) continue;
    if (!foundInNested.has(ref))
      foundInNested.set(ref, findInNested(ensemble, persister.tree, persister.key, name, definition));
    const found = foundInNested.get(ref);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Reads the stored conversation of a nested member without opening it, since opening it would start its agents. */
function findInNested(
  outer: Ensemble,
  tree: ConversationTree,
  outerKey: string,
  member: string,
  definition: AgentDefinition,
): string | undefined {
  const { registry } = outer.services;
  const innerName = nestedEnsembleOf(definition);
  if (innerName === undefined || !registry.has(innerName)) return undefined;
  const inner = registry.get(innerName);
  const key = keyOf(outerKey, "nested", member, innerName);
  if (inner.definition.history === "fresh") return undefined;

  const agents = new Map(inner.roster);
  for (const { name, from, removed, format } of storedAgents(tree, key)) {
    const agent = from === undefined ? inner.roster.get(name) : inner.members.get(from);
    if (!agent || removed) agents.delete(name);
    else if (canRead(agent, format)) agents.set(name, agent);
    else return `${member}/${name}`;
  }
  for (const [name, agent] of agents) {
    const found = findInNested(inner, tree, key, name, agent);
    if (found !== undefined) return `${member}/${found}`;
  }
  return undefined;
}

function storedAgents(tree: ConversationTree, key: string): SavedAgent[] {
  try {
    return tree.inspect(key).read(conversationSchema).seats;
  } catch {
    // The damage is reported when the conversation is opened.
    return [];
  }
}

const canRead = ({ backend }: AgentDefinition, format: string | undefined) =>
  !format || format === sessionFormatOf(backend);
