import { startWorker } from "../../../dist/restate.js";

const ensembles = {
  echo: { agent: { backend: "echo" } },
  pool: { strategy: "pool", size: 64, agent: { backend: "echo" } },
};
const worker = await startWorker({ ensembles }, { port: 0 });
await worker.register(process.argv[2]);
console.log("ready");
