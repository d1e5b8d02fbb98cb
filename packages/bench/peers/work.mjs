// One contender's one work, in this process. By hand, once `npm run bench` has installed that Node's field:
//
//   node --cpu-prof packages/bench/peers/work.mjs troupe burst --seconds 10
//   packages/bench/peers/node-24/node_modules/node/bin/node --cpu-prof packages/bench/peers/work.mjs ai-sdk instant
import assert from "node:assert/strict";
import dns from "node:dns";
import { setImmediate } from "node:timers/promises";
import { parseArgs } from "node:util";
import { inParallel, timed } from "../measure.mjs";
import { contenders } from "./contenders.mjs";
import { startServer } from "./start-server.mjs";
import { answerTo, laterDeltas, promptOf } from "./streamed-answer.mjs";

// The server has an address and no name, so whoever looks one up is calling home.
dns.lookup = (hostname) => {
  console.error(`A contender tried to reach ${hostname}`);
  process.exit(1);
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: "string", default: "1" },
    "warm-up": { type: "string", default: "4" },
    server: { type: "string" },
  },
});
const [id, work] = positionals;
const [seconds, warmUpSeconds] = [Number(values.seconds), Number(values["warm-up"])];
const callers = 32;
// As long as a real one, since Troupe searches every event for its key unless that is too short to be a secret.
const apiKey = "sk-proj-".padEnd(164, "madeUp0123456789");
let asked = 0;

function check(answer, expected) {
  if (answer !== expected) assert.equal(answer, expected);
}

/** Whole batches, at least one, until `isEnough`. Gives the number of turns. */
async function repeat(turn, { batch, callers }, isEnough) {
  const before = asked;
  do {
    await inParallel(batch, callers, () => turn(asked++));
    // Instant turns never leave the microtask queue, and what a contender puts off must be counted too.
    await setImmediate();
  } while (!isEnough());
  return asked - before;
}

/**
 * By CPU time, so that a busy machine does not cut it short. V8 is still compiling after two seconds of it, when a
 * turn can cost twice what it does after four.
 */
function warmUp(turn, shape) {
  const before = process.cpuUsage();
  return repeat(turn, shape, () => process.cpuUsage(before).user >= warmUpSeconds * 1e6);
}

async function measure(turn, shape) {
  const endsAt = performance.now() + seconds * 1000;
  let turns;
  const { cpu, kernel, wall } = await timed(async () => {
    turns = await repeat(turn, shape, () => performance.now() >= endsAt);
  });
  return { value: (cpu / turns) * 1000, kernel: (kernel / turns) * 1000, turns, wall };
}

async function inProcess(ask, stages) {
  const echoes = "echo: ".repeat(stages);
  const turn = async (number) => check(await ask(`Question ${number}`), `${echoes}Question ${number}`);
  const shape = { batch: 50, callers: 1 };
  await warmUp(turn, shape);
  return measure(turn, shape);
}

/** Gives the turn at a pace. What is checked is the deltas: joined, and that none were merged to save work. */
async function connect() {
  const provider = { baseUrl: values.server ?? (await startServer()), apiKey, model: "gpt-5-mini", callers };
  const stream = await code.streamed(provider, contender.variant);
  return (gapMs) => async (number) => {
    const prompt = promptOf(number, gapMs);
    let text = "";
    let deltas = 0;
    await stream(prompt, (delta) => {
      text += delta;
      if (delta) deltas++;
    });
    check(deltas, laterDeltas.length + 1);
    check(text, answerTo(prompt));
  };
}

async function streamed(gapMs) {
  const turnAt = await connect();
  const shape = { batch: 2 * callers, callers };
  // Bursts first, since paced turns are too few to get the code around the deltas compiled.
  await warmUp(turnAt(0), shape);
  // A reader that has to wait takes other branches, and V8 compiles again for those.
  if (gapMs > 0) await inParallel(3 * callers, callers, () => turnAt(gapMs)(asked++));
  return measure(turnAt(gapMs), gapMs > 0 ? { batch: 4 * callers, callers } : shape);
}

const works = {
  instant: async () => inProcess(await code.instant(contender.variant), 1),
  pipeline: async () => inProcess(await code.pipeline(contender.variant), 3),
  paced: () => streamed(5),
  burst: () => streamed(0),
  async first() {
    await (await connect())(0)(0);
    return {};
  },
};

const contender = contenders.find((row) => row.id === id);
if (!contender?.works.includes(work) || !works[work] || !(seconds >= 0 && warmUpSeconds >= 0)) {
  const choices = contenders
    .filter(({ file }) => file)
    .map((row) => `  ${row.id} ${row.works.filter((name) => works[name]).join("|")}`);
  console.error(`Usage: work.mjs CONTENDER WORK [--seconds N] [--warm-up CPU_SECONDS]\n${choices.join("\n")}`);
  process.exit(2);
}
const field = Number.parseInt(process.versions.node, 10) < 22 ? "node-20" : "node-24";
const code = await import(`./${contender.isPeer ? `${field}/` : ""}contenders/${contender.file}.mjs`);

// `value` is milliseconds of CPU for each turn. Exiting spares the wait for idle connections to lapse.
process.stdout.write(`${JSON.stringify(await works[work]())}\n`, () => process.exit());
