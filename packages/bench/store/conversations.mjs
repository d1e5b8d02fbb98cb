// Many conversations. Every fifth is then asked again: it is woken from the store, and must remember.
import assert from "node:assert/strict";
import { existsSync, readdirSync, statSync } from "node:fs";
import { createTroupe, defineBackend } from "../../../dist/index.js";
import { inParallel, peakMegabytes, report, timed } from "../measure.mjs";
import { scratchStore } from "./scratch-store.mjs";

const count = Number(process.argv[2]);
const store = scratchStore();
const descriptors = () => (existsSync("/dev/fd") ? readdirSync("/dev/fd").length : 0);

const backend = defineBackend({
  name: "remembering",
  run({ session = [], text, checkpoint, emit }) {
    checkpoint([...session, text]);
    emit({ type: "result", text: session.join() });
  },
});
const troupe = await createTroupe({ store, ensembles: { chat: { agent: { backend } } } });
const descriptorsBefore = descriptors();
const promptOf = (n) => `${n} `.padEnd(200, "Lorem ipsum. ");

const ask = async (n, remembered) =>
  assert.equal((await troupe.ask("chat", promptOf(n), { conversation: `user-${n}` })).text, remembered);

const time = await timed(async () => {
  await inParallel(count, 100, (n) => ask(n, ""));
  await inParallel(count / 5, 100, (n) => ask(n * 5, promptOf(n * 5)));
});
assert.equal((await troupe.status("chat")).conversations, count);
const newDescriptors = descriptors() - descriptorsBefore;
await troupe.close();
report({ ...time, megabytes: peakMegabytes(), newDescriptors, fileBytes: statSync(store).size });
