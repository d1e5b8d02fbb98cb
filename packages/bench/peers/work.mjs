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
import { answerTo, promptOf } from "./streamed-answer.mjs";

// The server has an address and no name, so whoever looks one up is calling home.
dns.lookup = (hostname) => {
  console.error(`A contender tried to reach ${hostname}`);
  process.exit(1);
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: "string", default: "1" }, server: { type: "string" } },
});
const [id, work] = positionals;
const seconds = Number(values.seconds);
const callers = 32;
let [asked, deltas] = [0, 0];

function check(answer, expected) {
  if (answer !== expected) assert.equal(answer, expected);
}

/** Whole batches, until there have been enough turns and enough seconds. Gives the number of turns. */
async function repeat(turn, { batch, callers, turns, seconds }) {
  const [before, endsAt] = [asked, performance.now() + seconds * 1000];
  while (asked - before < turns || performance.now() < endsAt) {
    await inParallel(batch, callers, () => turn(asked++));
    // Instant turns never leave the microtask queue, and what a contender puts off must be counted too.
    await setImmediate();
  }
  return asked - before;
}

async function measure(turn, amount) {
  let turns;
  deltas = 0;
  const { cpu, wall } = await timed(async () => {
    turns = await repeat(turn, { ...amount, seconds });
  });
  return { value: (cpu / turns) * 1000, turns, wall, deltas: deltas / turns };
}

async function inProcess(ask, stages) {
  const echoes = "echo: ".repeat(stages);
  const turn = async (number) => check(await ask(`Question ${number}`), `${echoes}Question ${number}`);
  const amount = { batch: 50, callers: 1, turns: 600 / stages };
  await repeat(turn, { ...amount, seconds: 1.5 });
  return measure(turn, amount);
}

/** Gives the turn at a pace. What is checked is the deltas, joined. */
async function connect() {
  const provider = { baseUrl: values.server ?? (await startServer()), apiKey: "unused", model: "gpt-5-mini", callers };
  const stream = await code[contender.streamsWith ?? "streamed"](provider);
  return (gapMs) => async (number) => {
    const prompt = promptOf(number, gapMs);
    let text = "";
    await stream(prompt, (delta) => {
      text += delta;
      if (delta) deltas++;
    });
    check(text, answerTo(prompt));
  };
}

async function streamed(gapMs) {
  const turnAt = await connect();
  const amount = { batch: 2 * callers, callers, turns: 2 * callers };
  // Bursts first, since paced turns are too few to get the code around the deltas compiled.
  await repeat(turnAt(0), { ...amount, seconds: 1.5 });
  await inParallel(callers, callers, () => turnAt(gapMs)(asked++));
  return measure(turnAt(gapMs), amount);
}

const works = {
  instant: async () => inProcess(await code.instant(contender.options), 1),
  pipeline: async () => inProcess(await code.pipeline(contender.options), 3),
  paced: () => streamed(5),
  burst: () => streamed(0),
  async first() {
    await (await connect())(0)(0);
    return {};
  },
};

const contender = contenders.find((row) => row.id === id);
if (!contender?.works.includes(work) || !works[work] || !(seconds > 0)) {
  const choices = contenders
    .filter(({ file }) => file)
    .map((row) => `  ${row.id} ${row.works.filter((name) => works[name]).join("|")}`);
  console.error(`Usage: work.mjs CONTENDER WORK [--seconds N]\n${choices.join("\n")}`);
  process.exit(2);
}
const field = Number.parseInt(process.versions.node, 10) < 22 ? "node-20" : "node-24";
const code = await import(`./${contender.isPeer ? `${field}/` : ""}contenders/${contender.file}.mjs`);

// `value` is milliseconds of CPU for each turn. Exiting spares the wait for idle connections to lapse.
process.stdout.write(`${JSON.stringify(await works[work]())}\n`, () => process.exit());
