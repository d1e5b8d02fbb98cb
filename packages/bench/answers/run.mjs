// Replays recorded answers of real models through the built package: `npm run bench:answers [-- FOLDER]`.
// docs/voting.md describes the data and the method.
// FOLDER (default: ../shared/answers) holds gsm8k.jsonl, math.jsonl and mmlu-pro.jsonl. Without them, the run is skipped.
// Each line is {id, prompt, expected, answers: {MODEL: text}}, with the peers in order and then the strong model.
// The run fails if a figure is worse than the reference figure below.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { isRight } from "./grade.mjs";
import { replay } from "./replay.mjs";

/** The percentages that a plain reference implementation reaches on each file, to one decimal. */
const sets = [
  { name: "GSM8K", file: "gsm8k.jsonl", plurality: 96.4, saved: 38.0, escalation: 96.0, escalated: 5.8 },
  { name: "MATH level 5", file: "math.jsonl", plurality: 71.5, saved: 23.1, escalation: 87.0, escalated: 45.7 },
  { name: "MMLU-Pro", file: "mmlu-pro.jsonl", plurality: 70.0, saved: 27.4, escalation: 73.6, escalated: 31.0 },
];
const peers = 5;

const mean = (values) => values.reduce((sum, value) => sum + Number(value), 0) / values.length;
const percent = (share) => Number((100 * share).toFixed(1));
const shown = (share) => percent(share).toFixed(1);

/** The mean difference between two lists of marks for the same questions, with its 95% interval, in points. */
function pairedDifference(marks, baseline) {
  const differences = marks.map((mark, index) => mark - baseline[index]);
  const center = mean(differences);
  const variance = mean(differences.map((difference) => (difference - center) ** 2));
  const margin = 1.96 * Math.sqrt(variance / (differences.length - 1));
  return `${center > 0 ? "+" : ""}${shown(center)} [${shown(center - margin)}, ${shown(center + margin)}]`;
}

async function measure(questions) {
  const marksOf = (answers) => answers.map((answer, index) => isRight(answer, questions[index].expected));
  const verdictMarks = (results) => marksOf(results.map(({ verdict }) => verdict));
  const vote = (options) => replay(questions, (members) => ({ agents: members.slice(0, peers), ...options }));

  // In a consensus, a vote takes the spelling of the first that equals it. Without that, each model is marked alone.
  const alone = await replay(questions, (agents) => ({ agents, earlyStop: false, sameAnswer: (a, b) => a === b }));
  const models = alone[0].votes.map((_, model) => marksOf(alone.map(({ votes }) => votes[model].verdict)));
  const plurality = await vote({ threshold: "plurality", earlyStop: false });
  const fewest = await vote({ threshold: "plurality", dispatch: "fewest" });
  const escalation = await replay(questions, (members) => ({ agents: members.slice(0, 2), escalate: members[peers] }));
  return {
    bestPeer: models.slice(0, peers).toSorted((a, b) => mean(b) - mean(a))[0],
    strong: models[peers],
    majority: verdictMarks(await vote({})),
    plurality: verdictMarks(plurality),
    tied: mean(plurality.map(({ tied }) => tied === true)),
    saved: 1 - mean(fewest.map(({ calls }) => calls)) / peers,
    changedByFewest: fewest.filter(({ verdict }, index) => verdict !== plurality[index].verdict).length,
    escalation: verdictMarks(escalation),
    escalated: mean(escalation.map(({ calls }) => calls > 2)),
  };
}

function column({ bestPeer, strong, majority, plurality, tied, saved, escalation, escalated }) {
  return {
    questions: String(bestPeer.length),
    "best peer": shown(mean(bestPeer)),
    "majority of five": shown(mean(majority)),
    "plurality of five": shown(mean(plurality)),
    "plurality less the best peer": pairedDifference(plurality, bestPeer),
    "decided by a tie": `${shown(tied)}%`,
    "calls saved by fewest": `${shown(saved)}%`,
    "strong model": shown(mean(strong)),
    escalation: shown(mean(escalation)),
    "questions escalated": `${shown(escalated)}%`,
    "escalation less the strong model": pairedDifference(escalation, strong),
  };
}

function targets(reference, { plurality, saved, changedByFewest, escalation, escalated }) {
  const atLeast = (what, share, target) => [`${what} ${shown(share)}, at least ${target}`, percent(share) >= target];
  return [
    atLeast("plurality", mean(plurality), reference.plurality),
    atLeast("calls saved", saved, reference.saved),
    [`fewest changes ${changedByFewest} verdicts, at most 0`, changedByFewest === 0],
    atLeast("escalation", mean(escalation), reference.escalation),
    [`escalated ${shown(escalated)}, at most ${reference.escalated}`, percent(escalated) <= reference.escalated],
  ];
}

const given = process.argv[2];
const folder = given ?? fileURLToPath(new URL("../../../../shared/answers", import.meta.url));
const missing = sets.map(({ file }) => file).filter((file) => !existsSync(join(folder, file)));
if (missing.length > 0) {
  // Only the absence of the default folder is a skip. A named or incomplete folder is a mistake.
  const isSkipped = given === undefined && missing.length === sets.length;
  console.log(`${isSkipped ? "Skipped" : "Failed"}: ${folder} has no ${missing.join(", ")}. Nothing was measured.`);
  console.log("The recorded answers are not in the repository. Name their folder: npm run bench:answers -- FOLDER");
  process.exit(isSkipped ? 0 : 2);
}

const table = {};
const outcomes = [];
for (const set of sets) {
  const lines = readFileSync(join(folder, set.file), "utf8").trim().split("\n");
  const figures = await measure(lines.map((line) => JSON.parse(line)));
  for (const [row, value] of Object.entries(column(figures))) table[row] = { ...table[row], [set.name]: value };
  for (const [what, isMet] of targets(set, figures)) {
    outcomes.push(`${isMet ? "Met" : "MISSED"}: ${set.name}: ${what}`);
    if (!isMet) process.exitCode = 1;
  }
}
console.log("Percent right, with paired 95% intervals in brackets");
console.table(table);
console.log(outcomes.join("\n"));
