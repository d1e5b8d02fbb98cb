import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

const globalUnicast = ipaddr.parseCIDR("2000::/3");

/** Azure's host agent answers on an address from a public range. */
const platformAddresses = new Set(["168.63.129.16"]);

/** Whether an IP address is on the open internet. Whatever wraps an IPv4 address in an IPv6 one is not. */
export function isPublicAddress(text: string): boolean {
  if (!isIP(text) || !ipaddr.isValid(text) || text.includes("%") || platformAddresses.has(text)) return false;
  // ipaddr.js reads "::1.2.3.4" as a mapped address, which is refused all the same.
  const address = ipaddr.parse(text);
  return address.range() === "unicast" && (address.kind() === "ipv4" || address.match(globalUnicast));
}
