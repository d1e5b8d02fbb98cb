// What is measured, and what Troupe aims for. `samples` is how many processes a round takes where one says little.
import { installedSize } from "./installed-size.mjs";
import { commandTime, cpuPerTurn, firstAnswer, importTime } from "./sample.mjs";

const atMost = (what, limit, figure) => ({ what, figure, isMet: figure <= limit });
const under = (what, limit, figure) => ({ what, figure, isMet: figure < limit });

const inProcess = {
  sample: cpuPerTurn,
  unit: "CPU µs",
  scale: 1000,
  judged: ["troupe", "troupe-own-backend"],
  targets: ({ toPeer }, major) => [
    major === "20" ? atMost("at most a third of the best peer", 1 / 3, toPeer) : under("ahead of all peers", 1, toPeer),
  ],
};

const streamed = { sample: cpuPerTurn, unit: "CPU ms", extra: ["kernel", "of that in the kernel"] };

export const works = {
  instant: { ...inProcess, title: "Instant turn" },
  pipeline: { ...inProcess, title: "Pipeline of three instant turns" },
  paced: {
    ...streamed,
    title: "Streamed turn: 200 deltas 5 ms apart, 32 turns at once",
    targets: ({ toPeer, toBare }) => [
      atMost("at most 1.3 times the bare client", 1.3, toBare),
      atMost("at most a fifth of the best peer", 1 / 5, toPeer),
    ],
  },
  burst: {
    ...streamed,
    title: "Streamed turn: 200 deltas in a burst, 32 turns at once",
    targets: ({ toPeer }, major) => [
      major === "20"
        ? atMost("at most a fifth of the best peer", 1 / 5, toPeer)
        : atMost("at most a third of the best peer", 1 / 3, toPeer),
    ],
  },
  import: {
    title: "Import of what a first agent needs",
    sample: importTime,
    samples: 3,
    unit: "ms over bare Node",
    targets: ({ toPeer }) => [under("faster than the fastest peer", 1, toPeer)],
  },
  first: {
    title: "From the start of a process to its first streamed answer, which includes what is loaded on first use",
    sample: firstAnswer,
    unit: "ms over bare Node",
    targets: () => [],
  },
  cli: {
    title: "The command",
    sample: commandTime,
    samples: 3,
    unit: "ms over bare Node",
    judged: ["troupe-cli", "troupe-cli-config"],
    targets: ({ median }) => [atMost("at most 250 ms", 250, median)],
  },
  size: {
    title: "Installed size",
    sample: installedSize,
    isExact: true,
    unit: "MB",
    extra: ["installScripts", "install scripts"],
    targets: ({ median, installScripts }) => [
      atMost("at most 45 MB", 45, median),
      atMost("no install script, so no compiler", 0, installScripts),
    ],
  },
};
