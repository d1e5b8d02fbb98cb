/** Marks the tenant in an address. No name may contain this character, and it sorts before every character of a name. */
const tenantMark = "\u001e";

/** An address is a conversation's id, prefixed with its tenant if it has one. Each tenant's addresses sort together. */
export const addressOf = (tenant: string | undefined, id: string): string =>
  tenant === undefined ? id : `${tenantMark}${tenant}${tenantMark}${id}`;

export function partsOf(address: string): { tenant: string | undefined; conversation: string } {
  if (!address.startsWith(tenantMark)) return { tenant: undefined, conversation: address };
  const [, tenant, conversation = ""] = address.split(tenantMark);
  return { tenant, conversation };
}

/** A range of addresses. It includes `from` and excludes `to`, and has no upper end without `to`. */
export interface AddressRange {
  from: string;
  to?: string;
  /** Whether the range holds only the address `from`. */
  isSingle?: boolean;
}

export const everyAddress: AddressRange = { from: "" };

/** The range of one conversation or, without `id`, of all the tenant's conversations. No tenant is a group of its own. */
export function rangeOf(tenant: string | undefined, id?: string): AddressRange {
  if (id !== undefined) return { from: addressOf(tenant, id), to: `${addressOf(tenant, id)}\u0001`, isSingle: true };
  return tenant === undefined ? { from: " " } : { from: addressOf(tenant, ""), to: `${tenantMark}${tenant}\u001f` };
}

export const isIn = ({ from, to }: AddressRange, address: string): boolean =>
  address >= from && (to === undefined || address < to);
