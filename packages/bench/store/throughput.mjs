// Durable echo requests. Each is on disk when it is accepted, and again before its reply is given.
import assert from "node:assert/strict";
import { createTroupe } from "../../../dist/index.js";
import { inParallel, report, timed } from "../measure.mjs";
import { scratchStore } from "./scratch-store.mjs";

const [way, callers, count] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const troupe = await createTroupe({ store: scratchStore(), ensembles: { echo: { agent: { backend: "echo" } } } });

const ask = (options) => () =>
  inParallel(count, callers, async (n) => {
    assert.equal((await troupe.ask("echo", `${n}`, options)).text, `echo: ${n}`);
  });

async function tell() {
  await inParallel(count, callers, (n) => troupe.tell("echo", `${n}`));
  const texts = (await troupe.drain("echo")).map(({ text }) => text);
  assert.deepEqual(
    texts,
    Array.from({ length: count }, (_, n) => `echo: ${n}`),
  );
}

const time = await timed({ ask: ask({}), ephemeral: ask({ ephemeral: true }), tell }[way]);
await troupe.close();
report(time);
