// What input costs under the providers' cache rules: `node packages/bench/prompt-cache/run.mjs [DIST]`.
// DIST is the `dist` folder of the build to measure. Default: this checkout's.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { billFor, conversation, debate, members, pool } from "./workloads.mjs";

const [dist] = process.argv.slice(2);
const { createTroupe } = await import(dist ? pathToFileURL(join(dist, "index.js")).href : "../../../dist/index.js");

const workloads = {
  "1,000 pool items, one at a time": pool(1000, 1),
  "1,000 pool items, eight at a time": pool(1000, 8),
  "A debate over a contract": debate,
  "A conversation of ten turns": conversation,
};
for (const [title, workload] of Object.entries(workloads)) {
  const rows = {};
  for (const [name, member] of Object.entries(members)) {
    const bill = await billFor(createTroupe, workload, member);
    rows[name] = { ...bill, usd: Number(bill.usd.toFixed(4)) };
  }
  console.log(title);
  console.table(rows);
}
