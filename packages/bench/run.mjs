// `npm run bench`: Troupe beside its peers, then Troupe alone at scale. It fails on a wrong answer or a missed target.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir, totalmem } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { compare } from "./peers/compare.mjs";
import { contenders } from "./peers/contenders.mjs";
import { prepareField } from "./peers/field.mjs";
import { startServer } from "./peers/start-server.mjs";
import { works } from "./peers/works.mjs";

const choices = { node: ["20", "24"], work: [...Object.keys(works), "scale"], only: contenders.map(({ id }) => id) };

const usage = `Usage: npm run bench -- [--node LIST] [--work LIST] [--only LIST] [--rounds N] [--warm-up N]

  --node     ${choices.node}
  --work     ${choices.work}
  --only     ${choices.only}
  --rounds   3 by default
  --warm-up  CPU seconds of the work before it is timed, 4 by default

A list is all of these by default, but any option leaves out scale unless --work names it.
To profile one contender's one work:

  node --cpu-prof packages/bench/peers/work.mjs troupe burst --seconds 10`;

function readOptions() {
  const text = { type: "string" };
  const { values } = parseArgs({
    options: { node: text, work: text, only: text, rounds: text, "warm-up": text, help: { type: "boolean" } },
  });
  if (values.help) {
    console.log(usage);
    process.exit();
  }
  const listOf = (option) => {
    const names = values[option]?.split(",") ?? choices[option];
    const unknown = names.find((name) => !choices[option].includes(name));
    if (unknown !== undefined) throw new Error(`--${option} has no "${unknown}"`);
    return choices[option].filter((name) => names.includes(name));
  };
  const rounds = Number(values.rounds ?? 3);
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error("--rounds takes a whole number, 1 or more");
  const warmUpSeconds = Number(values["warm-up"] ?? 4);
  if (!(warmUpSeconds >= 0)) throw new Error("--warm-up takes a number of seconds");
  const entrants = contenders.filter(({ id }) => listOf("only").includes(id));
  const workNames = listOf("work").filter((work) => entrants.some((contender) => contender.works.includes(work)));
  const withScale = values.work ? listOf("work").includes("scale") : Object.keys(values).length === 0;
  if (workNames.length === 0 && !withScale) throw new Error(`None of ${values.only} does ${values.work}`);
  return {
    majors: workNames.length > 0 ? listOf("node") : [],
    workNames,
    contenders: entrants,
    rounds,
    warmUpSeconds,
    withScale,
  };
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\n\n${usage}`);
  process.exit(2);
}

// All installing comes first, so that none of it runs beside a measurement.
const fields = options.majors.map(prepareField);
const scratch = mkdtempSync(join(tmpdir(), "peers-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
process.on("SIGINT", () => process.exit(130));
const server = await startServer();

const { rounds, warmUpSeconds } = options;
const hardware = `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(
  `${hardware}, ${process.platform} ${process.arch}. Medians of fresh processes; rounds: ${rounds}; warm-up: ${warmUpSeconds} s of CPU.\n`,
);
for (const field of fields) {
  if (!(await compare({ field, scratch, server, warmUpSeconds }, options))) process.exitCode = 1;
}

const scale = join(import.meta.dirname, "scale/run.mjs");
if (options.withScale) {
  if (spawnSync(process.execPath, [scale], { stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
