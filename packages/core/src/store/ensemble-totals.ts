import { addCost, free } from "../values/cost.ts";
import { addUsage, noUsage } from "../values/usage.ts";
import type { EnsembleRow, Provenance, RowWrite } from "./rows.ts";
import { totalsSchema } from "./saved.ts";
import type { Commit, Counters } from "./store.ts";
import { numberOf, Tokens } from "./tokens.ts";

/** An ensemble's row as of the last commit, with the counter that has gone on since. */
interface Totals extends Counters {
  tokens: Tokens;
  tokenCount: number;
  provenance: Provenance | undefined;
}

/**
 * Keeps the token counters and total spending for a store that has a single writer, as SQLite and a Restate run have.
 * Such a store can hold them in memory, and write an ensemble's whole row whenever they change.
 */
export class EnsembleTotals {
  readonly #totals = new Map<string, Totals>();
  readonly #repeatsTokens: boolean;

  /** With `repeatsTokens`, a restart goes on with the very tokens that were lost, as a store that replays calls needs. */
  constructor({ repeatsTokens }: { repeatsTokens: boolean }) {
    this.#repeatsTokens = repeatsTokens;
  }

  /** `lastToken` is the token of the ensemble's newest request, from which a damaged counter is rebuilt. */
  open(name: string, row: EnsembleRow | undefined, lastToken = ""): Counters {
    const known = this.#totals.get(name);
    if (known) return { ...known, damage: undefined };
    const tokens = new Tokens();
    const provenance = row && { origin: row.origin, spec: row.spec };
    const totals: Totals = { tokens, tokenCount: 0, provenance, usage: noUsage, cost: free };
    this.#totals.set(name, totals);
    if (!row) return totals;
    if (!this.#repeatsTokens) tokens.branchOff();
    try {
      const { tokenPrefix, ...saved } = totalsSchema.parse(JSON.parse(row.totals));
      Object.assign(tokens, { prefix: tokenPrefix, count: saved.tokenCount });
      return Object.assign(totals, saved);
    } catch (damage) {
      tokens.count = numberOf(lastToken);
      return { ...totals, damage };
    }
  }

  /** Turns the commits into writes of rows, and passes those to `write`. If `write` throws, the totals stay as they were. */
  commit(commits: Commit[], write: (writes: RowWrite[]) => void): void {
    const writes: RowWrite[] = [];
    const changed = new Map<string, Totals>();
    const change = (name: string): Totals => {
      const before = changed.get(name) ?? this.#totals.get(name);
      if (!before) throw new Error(`The counters of "${name}" have not been opened`);
      if (!changed.has(name)) changed.set(name, { ...before });
      return changed.get(name) ?? before;
    };
    for (const commit of commits) {
      for (const one of commit.writes) {
        if (one.call === "setProvenance") change(one.args[0]).provenance = one.args[1];
        else if (one.call === "addSpending") {
          const totals = change(one.args[0]);
          totals.usage = addUsage(totals.usage, one.args[1]);
          totals.cost = addCost(totals.cost, one.args[2]);
        } else if (one.call !== "putApprovals") writes.push(one);
      }
    }
    for (const [name, { tokens, tokenCount }] of this.#totals)
      if (tokens.count !== tokenCount) change(name).tokenCount = tokens.count;
    for (const [name, { provenance, tokens, tokenCount, usage, cost }] of changed) {
      const totals = JSON.stringify({ tokenPrefix: tokens.prefix, tokenCount, usage, cost });
      if (provenance) writes.push({ call: "putEnsemble", args: [{ name, totals, ...provenance }] });
    }
    write(writes);
    for (const [name, totals] of changed) this.#totals.set(name, totals);
  }
}
