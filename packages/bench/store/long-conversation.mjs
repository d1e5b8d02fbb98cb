// One conversation with a model backend, in stretches. Closing after each brings all that was written into the one file.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { createTroupe } from "../../../dist/index.js";
import { report, timed } from "../measure.mjs";
import { scratchStore } from "./scratch-store.mjs";

const [turns, stretch] = process.argv.slice(2).map(Number);
const store = scratchStore();
const server = fork(new URL("../chat-server.mjs", import.meta.url), { execArgv: [] });
const [baseUrl] = await once(server, "message");
const config = { store, ensembles: { chat: { agent: { backend: "openai", api: "chat", model: "mock", baseUrl } } } };

/** A file could also grow slowly while it is written over and over. Only Linux says. */
const bytesWritten = () =>
  existsSync("/proc/self/io") ? Number(/^write_bytes: (\d+)/m.exec(readFileSync("/proc/self/io", "utf8"))[1]) : NaN;

const stretches = [];
for (let done = 0; done < turns; done += stretch) {
  const troupe = await createTroupe(config, { env: {} });
  const before = bytesWritten();
  const time = await timed(async () => {
    for (let turn = done; turn < done + stretch; turn++) {
      const { text } = await troupe.ask("chat", `Question ${turn}. `.padEnd(500, "Lorem ipsum. "));
      assert.equal(Number.parseInt(text, 10), 2 * turn + 1);
    }
  });
  await troupe.close();
  stretches.push({ turns: done + stretch, fileBytes: statSync(store).size, written: bytesWritten() - before, ...time });
}
server.disconnect();
report(stretches);
