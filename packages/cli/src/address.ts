import { normalizeName } from "@troupe/core";

/** Where a request goes. Typed as `NAME`, `NAME/AGENT`, `NAME#CONVERSATION` or `NAME/AGENT#CONVERSATION`. */
export interface Address {
  name: string;
  agent?: string;
  conversation?: string;
}

/** Goes by the known names, the longest first, because a name may itself hold a `/` or a `#`. */
export function findAddress(typed: string, names: readonly string[]): Address | undefined {
  const text = normalizeName(typed);
  for (const name of names.filter((known) => text.startsWith(known)).sort((a, b) => b.length - a.length)) {
    const match = /^(?:\/([^#]+))?(?:#(.+))?$/.exec(text.slice(name.length));
    if (match) return { name, agent: match[1], conversation: match[2] };
  }
  return undefined;
}

export function formatAddress({ name, agent, conversation }: Address): string {
  return `${name}${agent ? `/${agent}` : ""}${conversation ? `#${conversation}` : ""}`;
}
