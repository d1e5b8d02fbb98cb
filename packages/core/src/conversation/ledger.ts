import type { TurnRecord } from "../contracts/status.ts";
import { addCost, type Cost, free } from "../values/cost.ts";
import type { Citation, PartialWork, TurnSummary } from "../values/reply.ts";
import { addUsage, noUsage, type Usage } from "../values/usage.ts";
import { withheldRecord } from "./guards/withholding.ts";

export class Spending {
  usage: Usage = noUsage;
  cost: Cost | null = free;

  add(usage: Usage, cost: Cost | null): void {
    this.usage = addUsage(this.usage, usage);
    this.cost = addCost(this.cost, cost);
  }
}

/** One turn in a request's ledger. The ledgers above a nested turn share its `record`, each with a longer `agent` path. */
export interface LedgerEntry {
  agent: string;
  record: TurnRecord;
  /** The turn's id while the turn is unfinished. */
  unfinished: string | undefined;
  /** The `turn` of the turn's events, if it ran in this process. */
  turn?: number;
  /** While there are any, the turn's text is withheld: see `guards/withholding.ts`. */
  holds: string[] | undefined;
  /** Whether the turn's usage is saved before it has finished, because a recovered flow may end without replaying it. */
  savesUsage?: boolean;
}

/** The turns of one request, including nested ones, and their total usage and cost. */
export class Ledger extends Spending {
  readonly entries: LedgerEntry[] = [];
  /** In a ledger that was restored from a store: the entries of the unfinished turns, which will run again. */
  interruptedTurns: LedgerEntry[] | undefined;
  readonly citations: Citation[] = [];

  /** How many of the first entries were added to the totals before the request settled, because it left memory. */
  countedTurns = 0;

  /** What the request has spent and the totals of its conversation and ensemble do not have yet. */
  uncounted(): Spending {
    if (this.countedTurns === 0) return this;
    const rest = new Spending();
    for (const { record } of this.entries.slice(this.countedTurns)) rest.add(record.usage, record.cost);
    return rest;
  }

  interrupted(id: string): LedgerEntry | undefined {
    return this.interruptedTurns?.find(({ unfinished }) => unfinished === id);
  }

  enter(id: string, agent: string, record: TurnRecord, holds: string[] | undefined): LedgerEntry {
    const earlier = this.interrupted(id);
    if (earlier) {
      Object.assign(earlier, { agent, record, holds });
      if (earlier.savesUsage) this.recount();
      return earlier;
    }
    const entry = { agent, record, unfinished: id, holds };
    this.entries.push(entry);
    return entry;
  }

  summaries(): TurnSummary[] {
    return this.entries.map((entry) => summaryOf(shownRecord(entry), entry.agent));
  }

  work(): PartialWork {
    const turns = this.summaries();
    return { text: turns.findLast((turn) => turn.text)?.text ?? "", turns, usage: this.usage, cost: this.cost };
  }

  records(): TurnRecord[] {
    return this.entries.map((entry) => {
      const record = shownRecord(entry);
      return entry.agent === record.agent ? record : { ...record, agent: entry.agent };
    });
  }

  /** Adds up the totals again. Call after a turn's usage has been replaced, and not only added to. */
  recount(): void {
    this.usage = noUsage;
    this.cost = free;
    for (const { record } of this.entries) this.add(record.usage, record.cost);
  }
}

export const shownRecord = ({ record, holds }: Pick<LedgerEntry, "record" | "holds">): TurnRecord =>
  holds ? withheldRecord(record) : record;

export function summaryOf(record: TurnRecord, agent: string): TurnSummary {
  const { text, usage, cost, durationMs, error, model, responseId } = record;
  const summary: TurnSummary = { agent, text, usage, cost, durationMs };
  if (error) summary.error = error;
  if (model) summary.model = model;
  if (responseId) summary.responseId = responseId;
  if (record.withheld) summary.withheld = true;
  return summary;
}
