// Waves of concurrent streams over loopback. It fails if one is lost or wrong, or if the server's memory stays up.
// Usage: node packages/bench/server/streams.mjs [streams] [waves]
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { connect } from "../../../dist/client.js";
import { load, machine, timed } from "../measure.mjs";

const [streams, waves, deltas] = [Number(process.argv[2] ?? 1000), Number(process.argv[3] ?? 6), 50];
const allowedGrowthMb = 2;

const server = fork(new URL("streaming-server.mjs", import.meta.url), [streams, deltas], { execArgv: ["--expose-gc"] });
setTimeout(() => assert.fail("The run took more than 10 minutes."), 600_000).unref();
const [url] = await once(server, "message");
const troupe = connect(url);

async function serverFigures() {
  server.send("measure");
  return (await once(server, "message"))[0];
}

async function read(prompt, leavesEarly) {
  let text = "";
  for await (const event of troupe.stream("talker", prompt, { ephemeral: true })) {
    if (event.type === "text") text += event.text;
    if (leavesEarly && text) return "left";
    if (event.type !== "reply") continue;
    assert.equal(text, Array.from({ length: deltas }, (_, n) => `${prompt}.${n} `).join(""));
    assert.equal(event.reply.text, text);
    return "whole";
  }
  assert.fail(`${prompt} ended without a reply.`);
}

const rows = [];
const idle = await serverFigures();
let before = idle;
for (let wave = 1; wave <= waves; wave++) {
  // In every other wave, one reader in ten hangs up.
  const leavesEarly = (n) => wave % 2 === 0 && n % 10 === 0;
  let ends;
  const { wall } = await timed(async () => {
    ends = await Promise.all(Array.from({ length: streams }, (_, n) => read(`${wave}.${n}`, leavesEarly(n))));
  });
  const after = await serverFigures();
  assert.deepEqual([after.mostAtOnce, after.running], [streams, 0]);
  rows.push({
    whole: ends.filter((end) => end === "whole").length,
    left: ends.filter((end) => end === "left").length,
    "wall s": +wall.toFixed(1),
    "server CPU s": +(after.cpu - before.cpu).toFixed(2),
    "heap while open MB": +after.heapWhileOpen.toFixed(1),
    "heap after MB": +after.heap.toFixed(1),
    "RSS MB": Math.round(after.rss),
  });
  before = after;
}
await troupe.close();
server.disconnect();

console.log(`${machine()}, load ${load()}. ${streams} streams at once, ${deltas} deltas each.`);
console.log(`Heap before the first: ${idle.heap.toFixed(1)} MB.`);
console.table(rows);
// The first waves compile code and fill the connection pool.
const growth = rows.at(-1)["heap after MB"] - rows[Math.min(1, waves - 1)]["heap after MB"];
assert.ok(growth < allowedGrowthMb, `The heap grew by ${growth.toFixed(1)} MB.`);
