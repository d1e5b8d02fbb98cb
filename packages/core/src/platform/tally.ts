/** An amount, such as requests or bytes, in total and for each tenant. What has no tenant counts as one more tenant's. */
export class Tally {
  total = 0;
  #withoutTenant = 0;
  readonly #byTenant = new Map<string, number>();

  /** How many tenants hold anything. */
  get tenantCount(): number {
    return this.#byTenant.size + (this.#withoutTenant === 0 ? 0 : 1);
  }

  of(tenant: string | undefined): number {
    return tenant === undefined ? this.#withoutTenant : (this.#byTenant.get(tenant) ?? 0);
  }

  add(tenant: string | undefined, change: number): void {
    this.total += change;
    const own = this.of(tenant) + change;
    if (tenant === undefined) this.#withoutTenant = own;
    else if (own === 0) this.#byTenant.delete(tenant);
    else this.#byTenant.set(tenant, own);
  }
}

/**
 * Whether a tenant who holds `own` of `total` may take more of a shared limit. Below the limit everybody may, so a lone
 * tenant can use all of it. Beyond it there is a reserve, for tenants who hold less than is left of the reserve, in
 * proportion. The tenant who has filled the limit is therefore refused, and each further one leaves room for the next.
 */
export function isWithinShare(own: number, total: number, limit: number, reserve = limit): boolean {
  return total < limit || own / limit < (limit + reserve - total) / reserve;
}
