export type Labels = Record<string, string>;

const quoted = (value: string) => `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
const pair = ([name, value]: [string, string]) => `${name}=${quoted(value)}`;
const pairsOf = (labels: Labels) => Object.entries(labels).map(pair).join();
const sample = (name: string, pairs: string, value: number) => `${name}${pairs && `{${pairs}}`} ${value}\n`;
const heading = (name: string, type: string, help: string) => `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;

/** Formats a gauge in Prometheus's text format. */
export function gauge(name: string, help: string, values: [Labels, number][]): string {
  return heading(name, "gauge", help) + values.map(([labels, value]) => sample(name, pairsOf(labels), value)).join("");
}

export function counter(name: string, help: string) {
  /** The totals, by their formatted labels. */
  const totals = new Map<string, number>();
  return {
    add(labels: Labels, amount = 1): void {
      const pairs = pairsOf(labels);
      totals.set(pairs, (totals.get(pairs) ?? 0) + amount);
    },
    toString(): string {
      const samples = [...totals].map(([pairs, total]) => sample(name, pairs, total));
      return heading(name, "counter", help) + samples.join("");
    },
  };
}

/** The histogram buckets' upper bounds, in seconds. They range from a quick read to a long multi-agent request. */
const bounds = [0.01, 0.05, 0.25, 1, 2.5, 5, 10, 30, 60, 180, 600, Infinity];

/** A histogram of durations. Each series must have at least one label. */
export function histogram(name: string, help: string) {
  /** The sum and each bucket's count, by their formatted labels. */
  const series = new Map<string, { sum: number; counts: number[] }>();
  return {
    add(labels: Labels, ms: number): void {
      const pairs = pairsOf(labels);
      const earlier = series.get(pairs);
      const counts = bounds.map((bound, at) => (earlier?.counts[at] ?? 0) + Number(ms / 1000 <= bound));
      series.set(pairs, { sum: (earlier?.sum ?? 0) + ms / 1000, counts });
    },
    toString(): string {
      const samples = [...series].flatMap(([pairs, { sum, counts }]) => [
        ...bounds.map((bound, at) =>
          sample(`${name}_bucket`, `${pairs},le="${bound === Infinity ? "+Inf" : bound}"`, counts[at] ?? 0),
        ),
        sample(`${name}_sum`, pairs, sum),
        sample(`${name}_count`, pairs, counts.at(-1) ?? 0),
      ]);
      return heading(name, "histogram", help) + samples.join("");
    },
  };
}
