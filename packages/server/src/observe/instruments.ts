export type Labels = Record<string, string>;

const quoted = (value: string) => `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
const pairsOf = (labels: Labels) => Object.entries(labels).map(([name, value]) => `${name}=${quoted(value)}`);
const sample = (name: string, pairs: string[], value: number) =>
  `${name}${pairs.length === 0 ? "" : `{${pairs.join()}}`} ${value}\n`;
const heading = (name: string, type: string, help: string) => `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;

/** Formats a gauge in Prometheus's text format. */
export function gauge(name: string, help: string, values: [Labels, number][]): string {
  return heading(name, "gauge", help) + values.map(([labels, value]) => sample(name, pairsOf(labels), value)).join("");
}

abstract class Family<Series> {
  readonly #series = new Map<string, { labels: Labels; series: Series }>();
  protected readonly name: string;
  readonly #heading: string;

  constructor(name: string, type: string, help: string) {
    this.name = name;
    this.#heading = heading(name, type, help);
  }

  toString(): string {
    const lines = [...this.#series.values()].map(({ labels, series }) => this.print(pairsOf(labels), series));
    return this.#heading + lines.join("");
  }

  protected seriesFor(labels: Labels, create: () => Series): Series {
    const key = Object.values(labels).join("\n");
    const entry = this.#series.get(key) ?? { labels, series: create() };
    this.#series.set(key, entry);
    return entry.series;
  }

  protected abstract print(pairs: string[], series: Series): string;
}

export class Counter extends Family<{ total: number }> {
  constructor(name: string, help: string) {
    super(name, "counter", help);
  }

  add(labels: Labels, amount = 1): void {
    this.seriesFor(labels, () => ({ total: 0 })).total += amount;
  }

  protected print(pairs: string[], { total }: { total: number }): string {
    return sample(this.name, pairs, total);
  }
}

type Spread = { sum: number; counts: number[] };

/** The histogram buckets' upper bounds, in seconds. They range from a quick read to a long multi-agent request. */
const bounds = [0.01, 0.05, 0.25, 1, 2.5, 5, 10, 30, 60, 180, 600, Infinity];

export class Durations extends Family<Spread> {
  constructor(name: string, help: string) {
    super(name, "histogram", help);
  }

  add(labels: Labels, ms: number): void {
    const spread = this.seriesFor(labels, () => ({ sum: 0, counts: bounds.map(() => 0) }));
    spread.sum += ms / 1000;
    spread.counts = spread.counts.map((count, at) => count + Number(ms / 1000 <= (bounds[at] ?? 0)));
  }

  protected print(pairs: string[], { sum, counts }: Spread): string {
    const buckets = bounds.map((bound, at) =>
      sample(`${this.name}_bucket`, [...pairs, `le="${bound === Infinity ? "+Inf" : bound}"`], counts[at] ?? 0),
    );
    const totals = sample(`${this.name}_sum`, pairs, sum) + sample(`${this.name}_count`, pairs, counts.at(-1) ?? 0);
    return buckets.join("") + totals;
  }
}
