/** Names cannot hold it, and it sorts before all that they can hold. */
const mark = "\u001e";

/** A conversation's id with its tenant in front, if it has one. A tenant's addresses sort together, apart from all others. */
export const addressOf = (tenant: string | undefined, id: string): string =>
  tenant === undefined ? id : `${mark}${tenant}${mark}${id}`;

export function partsOf(address: string): { tenant: string | undefined; conversation: string } {
  if (!address.startsWith(mark)) return { tenant: undefined, conversation: address };
  const [, tenant, conversation = ""] = address.split(mark);
  return { tenant, conversation };
}

/** The addresses from `from` on, and before `to` if there is one. */
export interface AddressRange {
  from: string;
  to?: string;
  /** Whether `from` is all that it holds. */
  isSingle?: boolean;
}

export const everyAddress: AddressRange = { from: "" };

/** One conversation, or all those of a tenant, or all that have none. */
export function rangeOf(tenant: string | undefined, id?: string): AddressRange {
  if (id !== undefined) return { from: addressOf(tenant, id), to: `${addressOf(tenant, id)}\u0001`, isSingle: true };
  return tenant === undefined ? { from: " " } : { from: addressOf(tenant, ""), to: `${mark}${tenant}\u001f` };
}

export const isIn = ({ from, to }: AddressRange, address: string): boolean =>
  address >= from && (to === undefined || address < to);
