import { sessionFormatOf } from "../contracts/backend.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { SavedAgent } from "../store/saved.ts";

/**
 * Gives a stored agent that the config no longer has the name of the agent that has taken its place, where that is
 * certain: the ensemble has one member, or the config has a name that the agent had before.
 */
export function followRenames(conversation: Conversation, saved: SavedAgent[]): SavedAgent[] {
  const { roster, members } = conversation.ensemble;
  const absent = saved.filter((agent) => agent.from === undefined && !roster.has(agent.name) && hasMemory(agent));
  if (absent.length === 0) return saved;
  const taken = new Set(saved.map(({ name }) => name));
  // A pool keeps a named conversation in its first worker.
  const onlyAgent = members.size === 1 && absent.length === 1 ? [...roster.keys()].slice(0, 1) : [];
  return saved.map((agent) => {
    if (!absent.includes(agent)) return agent;
    const { formerNames = [], format } = agent;
    const name = [...formerNames, ...onlyAgent].find((candidate) => {
      const backend = roster.get(candidate)?.backend;
      return backend && !taken.has(candidate) && (format === undefined || format === sessionFormatOf(backend));
    });
    if (name === undefined) return agent;
    taken.add(name);
    return { ...agent, name, formerNames: [agent.name, ...formerNames.filter((former) => former !== name)] };
  });
}

export const hasMemory = ({ session, record, events }: SavedAgent): boolean =>
  session !== undefined || record?.state !== undefined || !!events?.length;
