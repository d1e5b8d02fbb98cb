import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { RequestRow } from "@troupe/core";
import type { PostgresCatalog } from "./catalog.ts";
import { idOf } from "./ids.ts";

/** Each row may hold a long reply, so one query reads only so many. */
const maxKeys = 64;

interface Lookup {
  keys: string[];
  rows: Promise<RequestRow[]>;
}

/** Finds requests by their idempotency keys. The lookups of one turn of the event loop share a query. */
export class KeyLookups {
  readonly #catalog: PostgresCatalog;
  /** By ensemble, the lookup that has not been sent yet. */
  readonly #unsent = new Map<string, Lookup>();

  constructor(catalog: PostgresCatalog) {
    this.#catalog = catalog;
  }

  async find(ensemble: string, key: string): Promise<RequestRow | undefined> {
    const unsent = this.#unsent.get(ensemble);
    const lookup = unsent && unsent.keys.length < maxKeys ? unsent : this.#begin(ensemble);
    lookup.keys.push(key);
    return (await lookup.rows).find(({ idempotencyKey }) => idempotencyKey === key);
  }

  #begin(ensemble: string): Lookup {
    const keys: string[] = [];
    const rows = nextEventLoopTurn().then(() => {
      if (this.#unsent.get(ensemble)?.keys === keys) this.#unsent.delete(ensemble);
      return this.#catalog.requests(ensemble, "key_id = ANY ($2)", keys.map(idOf));
    });
    const lookup = { keys, rows };
    this.#unsent.set(ensemble, lookup);
    return lookup;
  }
}
