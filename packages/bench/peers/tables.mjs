// From samples to medians, ratios and verdicts, as Markdown.
import { works } from "./works.mjs";

const digits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });

function medianOf(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** `samples` maps each contender to its own. A ratio is NaN where what it compares with did not run. */
export function summarize(work, samples) {
  const { scale = 1, extra: [key] = [] } = works[work];
  const rows = [...samples].map(([contender, runs]) => {
    const values = runs.map(({ value }) => value * scale);
    const extra = key && { [key]: medianOf(runs.map((run) => run[key])) };
    return { ...contender, ...extra, median: medianOf(values), min: Math.min(...values), max: Math.max(...values) };
  });
  const [bestPeer] = rows.filter(({ isPeer }) => isPeer).toSorted((a, b) => a.median - b.median);
  const bare = rows.find(({ id }) => id === "bare-client");
  return rows.map((row) => ({ ...row, toPeer: row.median / bestPeer?.median, toBare: row.median / bare?.median }));
}

function markdown(header, lines) {
  const rows = [header, header.map(() => "---"), ...lines];
  return rows.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

export function tableOf(work, rows) {
  const { title, unit, extra } = works[work];
  const columns = [
    ["median", unit],
    ["min", "lowest"],
    ["max", "highest"],
    ["toPeer", "× best peer"],
    ["toBare", "× bare client"],
    ...(extra ? [extra] : []),
  ];
  const hasSpread = rows.some(({ min, max }) => min !== max);
  const shown = columns.filter(([key]) => (key === "min" || key === "max" ? hasSpread : !Number.isNaN(rows[0][key])));
  const lines = rows.map((row) => [row.label, ...shown.map(([key]) => digits.format(row[key]))]);
  return `### ${title}\n\n${markdown(["", ...shown.map(([, name]) => name)], lines)}\n`;
}

/** Leaves out a target whose other side did not run. */
export function verdictsOf(work, rows, major) {
  const { targets, judged = ["troupe"] } = works[work];
  return rows
    .filter(({ id }) => judged.includes(id))
    .flatMap((row) => targets(row, major).map((target) => ({ ...target, work, label: row.label })))
    .filter(({ figure }) => !Number.isNaN(figure));
}

export function verdictTable(verdicts) {
  const lines = verdicts.map(({ work, label, what, figure, isMet }) => [
    work,
    label,
    what,
    digits.format(figure),
    isMet ? "met" : "MISSED",
  ]);
  return `### Targets\n\n${markdown(["work", "row", "target", "measured", ""], lines)}\n`;
}
