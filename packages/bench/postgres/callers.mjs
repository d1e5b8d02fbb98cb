// One process of one contender, with its share of the callers. Each reply is checked.
import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { inParallel, report, timed } from "../measure.mjs";

const { contender, callers, seconds, conversations, fill, ...options } = JSON.parse(process.argv[2]);
const { ask, close } = await (await import(contender)).open(options);

async function echo(text, conversation) {
  assert.equal(await ask(text, conversation), `echo: ${text}`);
}

/** Without `conversations`, each request has a new conversation. Otherwise it goes to a random one of that many. */
async function callFor(duration) {
  const times = [];
  const end = performance.now() + duration * 1000;
  const caller = async () => {
    for (let now = performance.now(); now < end; now = performance.now()) {
      await echo(`${times.length}`, conversations && `user-${randomInt(conversations)}`);
      times.push(performance.now() - now);
    }
  };
  return { ...(await timed(() => Promise.all(Array.from({ length: callers }, caller)))), times };
}

let figures = {};
if (fill) {
  await inParallel(fill.to - fill.from, callers, (n) => echo("Hello", `user-${fill.from + n}`));
} else {
  await callFor(seconds / 3);
  // The processes of one measurement start it together.
  process.send("warm");
  await once(process, "message");
  figures = await callFor(seconds);
}
await close();
report(figures);
