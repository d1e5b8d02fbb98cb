import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

const globalUnicast = ipaddr.parseCIDR("2000::/3");

/** Azure's internal host agent has an address in a public range, so the address is blocked explicitly. */
const platformAddresses = new Set(["168.63.129.16"]);

/** Whether an IP address is on the public internet. IPv6 addresses that embed an IPv4 address never count. */
export function isPublicAddress(text: string): boolean {
  if (!isIP(text) || !ipaddr.isValid(text) || text.includes("%") || platformAddresses.has(text)) return false;
  // ipaddr.js classifies "::1.2.3.4" as IPv4-mapped. That is not "unicast" either, so it is still refused.
  const address = ipaddr.parse(text);
  return address.range() === "unicast" && (address.kind() === "ipv4" || address.match(globalUnicast));
}
