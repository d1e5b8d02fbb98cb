import { listNames, normalizeName, type Troupe, TroupeError } from "@troupe/core";
import { usageError } from "./exit-code.ts";

/** Where a request goes. Typed as `NAME`, `NAME/AGENT`, `NAME#CONVERSATION` or `NAME/AGENT#CONVERSATION`. */
export interface Address {
  name: string;
  agent?: string;
  conversation?: string;
}

/** Leaves out a conversation that was not typed, because `conversation: undefined` in a request draws a warning. */
function addressOf(name: string, agent: string | undefined, conversation: string | undefined): Address {
  return { name, agent, ...(conversation !== undefined && { conversation }) };
}

/** Goes by the known names, the longest first, because a name may itself hold a `/` or a `#`. */
export function findAddress(typed: string, names: readonly string[]): Address | undefined {
  const text = normalizeName(typed);
  for (const name of names.filter((known) => text.startsWith(known)).sort((a, b) => b.length - a.length)) {
    const match = /^(?:\/([^#]+))?(?:#(.+))?$/.exec(text.slice(name.length));
    if (match) return addressOf(name, match[1], match[2]);
  }
  return undefined;
}

/** An address on the command line, where options may give its parts too. */
export async function resolveAddress(
  troupe: Troupe<never>,
  typed: string,
  options: Omit<Address, "name">,
  { takesAgent = true } = {},
): Promise<Address> {
  const names = await troupe.list();
  const address = findAddress(typed, names);
  if (!address) throw unknownEnsemble(typed, names);
  if (address.agent && !takesAgent) throw usageError(`This command takes no agent. Leave "${address.agent}" out.`);
  const { agent = address.agent, conversation = address.conversation } = options;
  return addressOf(address.name, agent, conversation);
}

/** `NAME#CONVERSATION`, where there is no list of names to go by. */
export function splitConversation(typed: string): Address | undefined {
  const [, name, conversation] = /^(.+?)#(.+)$/.exec(typed) ?? [];
  return name === undefined ? undefined : { name, conversation };
}

export function unknownEnsemble(word: string, names: readonly string[]): TroupeError {
  return new TroupeError("not_found", `There is no ensemble "${word}". There are: ${listNames(names)}.`);
}

export function formatAddress({ name, agent, conversation }: Address): string {
  return `${name}${agent ? `/${agent}` : ""}${conversation ? `#${conversation}` : ""}`;
}
