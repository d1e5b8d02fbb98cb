// How Troupe scales: `node packages/bench/scale/run.mjs [names...]`. Each case runs in a fresh process, and checks every answer.
import { inFreshProcess, load, machine } from "../measure.mjs";

const run = (name, ...args) => inFreshProcess(new URL(`${name}.mjs`, import.meta.url), ...args);
const figure = (value) =>
  value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
const printRow = (...cells) => console.log(`| ${cells.join(" | ")} |`);

function printHead(title, ...columns) {
  console.log(`\n### ${title} (load ${load()})\n`);
  printRow(...columns);
  printRow(...columns.map(() => "---"));
}

function mark(isMet) {
  if (!isMet) process.exitCode = 1;
  return isMet ? "met" : "MISSED";
}

async function wall() {
  printHead(
    "Wall time over 50 ms turns",
    "work",
    "critical path, ms",
    "bare timers, ms",
    "first run, ms",
    "warm, ms",
    "warm, over the path",
    "within 5%",
  );
  for (const { name, pathMs, bareMs, coldMs, ms } of await run("wall"))
    printRow(
      name,
      ...[pathMs, bareMs, coldMs, ms].map(figure),
      `${((ms / pathMs - 1) * 100).toFixed(1)}%`,
      mark(ms <= 1.05 * pathMs),
    );
}

async function idle() {
  printHead("An idle solo conversation after one turn", "backend", "conversations", "heap each, KB", "at most 10 KB");
  for (const [backend, label, count] of [
    ["echo", "echo", 20_000],
    ["model", "a model, with its 1 KB answer", 5000],
  ]) {
    const { bytes } = await run("idle", backend, count);
    printRow(label, figure(count), figure(bytes / 1000), mark(bytes <= 10_000));
  }
}

/** A cost of nothing or less is noise, and must not pass as a small step. */
const worstStep = (values) =>
  values.every((value) => value > 0) ? Math.max(...values.slice(1).map((value, at) => value / values[at])) : Number.NaN;

const tenfold = (family, title) => async () => {
  const { cases, unit } = await import(`./steps/${family}.mjs`);
  printHead(
    `${title}, for each ${unit}`,
    "work",
    "sizes",
    "CPU µs",
    "worst step",
    "live heap, bytes",
    "worst step",
    "within 1.5 times",
  );
  for (const name of Object.keys(cases)) {
    const steps = await run("step", family, name);
    const [sizes, ...costs] = ["size", "micros", "bytes"].map((key) => steps.map((step) => step[key]));
    const series = (values) => values.map(figure).join(" → ");
    const cells = costs.flatMap((values) => [series(values), worstStep(values).toFixed(2)]);
    printRow(name, series(sizes), ...cells, mark(costs.every((values) => worstStep(values) <= 1.5)));
  }
};

async function million() {
  printHead("A million requests", "requests", "CPU µs each", "heap, MB");
  const tenths = await run("million", 1_000_000);
  for (const { requests, cpu, bytes } of tenths)
    printRow(...[requests, (cpu / tenths[0].requests) * 1e6, bytes / 1e6].map(figure));
  // The first half fills what is bounded, such as the kept results. The allowance for the second is a byte a request.
  const [full, ...later] = tenths.slice(4).map(({ bytes }) => bytes);
  const growth = (Math.max(...later) - full) / 1e6;
  console.log(
    `\nThe heap grows by at most ${growth.toFixed(2)} MB in the second half. Under 0.5 MB: ${mark(growth < 0.5)}`,
  );
}

const benchmarks = {
  wall,
  idle,
  queue: tenfold("queue", "The queue"),
  members: tenfold("members", "The members"),
  history: tenfold("history", "The history"),
  answer: tenfold("answer", "The answer's length"),
  json: tenfold("json", "A streamed JSON value"),
  million,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
const unknown = names.find((name) => !Object.hasOwn(benchmarks, name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". There are: ${Object.keys(benchmarks).join(", ")}.`);
  process.exit(2);
}
console.log(machine());
for (const name of names) await benchmarks[name]();
