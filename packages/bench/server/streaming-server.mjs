// The server of streams.mjs. No turn writes until all of a wave have begun, so they are sure to be open at once.
import { setTimeout as pause } from "node:timers/promises";
import { createTroupe, defineBackend } from "../../../dist/index.js";
import { serve } from "../../../dist/server.js";

const [streams, deltas] = process.argv.slice(2).map(Number);
const waiting = [];
let [running, mostAtOnce, heapWhileOpen] = [0, 0, 0];

function liveHeap() {
  gc();
  return process.memoryUsage().heapUsed / 1e6;
}

const talker = defineBackend({
  name: "talker",
  async run({ text: prompt, emit, signal }) {
    mostAtOnce = Math.max(mostAtOnce, ++running);
    await new Promise((begin) => {
      if (waiting.push(begin) < streams) return;
      heapWhileOpen = liveHeap();
      for (const release of waiting.splice(0)) release();
    });
    let text = "";
    for (let n = 0; n < deltas && !signal.aborted; n++) {
      text += `${prompt}.${n} `;
      emit({ type: "text", text: `${prompt}.${n} `, final: true });
      await pause(20);
    }
    running--;
    emit({ type: "result", text });
  },
});

const troupe = await createTroupe({ ensembles: { talker: { agent: { backend: talker } } } });
const server = await serve(troupe, { port: 0 });

process.on("message", async () => {
  // For the turns of readers that left to notice.
  await pause(500);
  const { user, system } = process.cpuUsage();
  const memory = { heap: liveHeap(), heapWhileOpen, rss: process.memoryUsage.rss() / 1e6 };
  process.send({ running, mostAtOnce, cpu: (user + system) / 1e6, ...memory });
  mostAtOnce = 0;
});
process.on("disconnect", () => server.close({ closeTroupe: true }));
process.send(server.url);
