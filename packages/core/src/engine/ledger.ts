import { addCost, type Cost, free } from "../cost.ts";
import type { Citation, PartialWork, TurnSummary } from "../reply.ts";
import type { TurnRecord } from "../status.ts";
import { addUsage, noUsage, type Usage } from "../usage.ts";

export class Tally {
  usage: Usage = noUsage;
  cost: Cost | null = free;

  add(usage: Usage, cost: Cost | null): void {
    this.usage = addUsage(this.usage, usage);
    this.cost = addCost(this.cost, cost);
  }
}

/** The turns of one request, nested ones included, and what they used. */
export class Ledger extends Tally {
  /** A nested turn is one record, under a longer name in each request above it. */
  readonly entries: { agent: string; record: TurnRecord }[] = [];
  readonly citations: Citation[] = [];

  work(): PartialWork {
    const turns = this.entries.map(({ agent, record }) => summaryOf(record, agent));
    return { text: turns.findLast((turn) => turn.text)?.text ?? "", turns, usage: this.usage, cost: this.cost };
  }

  records(): TurnRecord[] {
    return this.entries.map(({ agent, record }) => (agent === record.agent ? record : { ...record, agent }));
  }
}

export function summaryOf({ text, usage, cost, durationMs, error }: TurnRecord, agent: string): TurnSummary {
  return error ? { agent, text, usage, cost, durationMs, error } : { agent, text, usage, cost, durationMs };
}
