import { listNames, normalizeName, type Troupe, TroupeError } from "@troupe/core";
import { usageError } from "./exit-code.ts";

/** Where a request goes. Typed as `NAME`, `NAME/AGENT`, `NAME#CONVERSATION` or `NAME/AGENT#CONVERSATION`. */
export interface Address {
  name: string;
  agent?: string;
  conversation?: string;
}

/** Omits `conversation` if none was typed, because a request with `conversation: undefined` causes a warning. */
function addressOf(name: string, agent: string | undefined, conversation: string | undefined): Address {
  return { name, agent, ...(conversation !== undefined && { conversation }) };
}

/** Parses an address by trying the known ensemble names, longest first, since a name may contain `/` or `#`. */
export function findAddress(typed: string, names: readonly string[]): Address | undefined {
  const text = normalizeName(typed);
  for (const name of names.filter((known) => text.startsWith(known)).sort((a, b) => b.length - a.length)) {
    const match = /^(?:\/([^#]+))?(?:#(.+))?$/.exec(text.slice(name.length));
    if (match) return addressOf(name, match[1], match[2]);
  }
  return undefined;
}

/** Parses an address from the command line. `--agent` and `--conversation` override the parts that were typed. */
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

/** Splits `NAME#CONVERSATION` at the first `#`, for callers that have no list of ensemble names to match. */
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
