// One case of steps/ at each of its sizes, or at those given last: `node step.mjs queue "solo, drained" 1000 5000`.
//
// A case has `sizes` and `round(size, probe)`. A round gets its troupe from `probe.start`, passes the work that counts
// to `probe.time`, awaits `probe.hold` where the live heap is to be taken (with the queue full, or else after the reply:
// it is not the peak), and returns the units it timed, if not `size`.
import { medianBy, report, timed } from "../measure.mjs";
import { liveBytes } from "./heap.mjs";
import { troupeOf } from "./subject.mjs";

const [family, name, ...chosen] = process.argv.slice(2);
const { cases } = await import(`./steps/${family}.mjs`);
const { round } = cases[name];
const sizes = chosen.length > 0 ? chosen.map(Number) : cases[name].sizes;
const largest = Math.max(...sizes);

const troupes = [];
const closeAll = () => Promise.all(troupes.splice(0).map((troupe) => troupe.close()));
async function start(ensemble) {
  troupes.push(await troupeOf(ensemble));
  return troupes.at(-1);
}

/** Repeats the round until it has had `seconds` of CPU, so that a small step meets the collector as a large one does. */
async function sample(size, seconds) {
  let [cpu, units] = [0, 0];
  async function time(work) {
    cpu += (await timed(work)).cpu;
  }
  while (cpu < seconds) {
    units += (await round(size, { start, time, hold() {} })) ?? size;
    await closeAll();
  }
  return { cpu, micros: (cpu / units) * 1e6 };
}

/** Rounds are left at their `hold`. Small ones are held ten at once, or the heap's own noise would drown them. */
async function bytesEach(size) {
  const copies = Math.min(Math.ceil(largest / size), 10);
  const before = await liveBytes();
  for (let copy = 0; copy < copies; copy++) {
    await new Promise((held, fail) => {
      round(size, { start, time: (work) => work(), hold: () => new Promise(() => held()) }).catch(fail);
    });
  }
  const holding = await liveBytes();
  await closeAll();
  // A closed troupe can outlast a collection, so either baseline may be too high.
  return (holding - Math.min(before, await liveBytes())) / copies / size;
}

// The smallest step must not be the one that pays for compiling, which would flatter the others.
await sample(sizes[0], 2);
const steps = sizes.map((size) => ({ size, samples: [] }));
for (let pass = 0; pass < 3; pass++) {
  // A round that takes over a second is steady by itself.
  for (const { size, samples } of steps) if (!(samples[0]?.cpu > 1)) samples.push(await sample(size, 0.25));
}

const figures = [];
for (const { size, samples } of steps)
  figures.push({ size, micros: medianBy(samples, "micros").micros, bytes: await bytesEach(size) });
report(figures);
