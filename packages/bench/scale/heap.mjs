import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");

/** The bytes that are still reachable, buffers included. */
export async function liveBytes() {
  // Twice, because what a weak reference or a finalizer holds goes only with the second.
  for (let pass = 0; pass < 2; pass++) {
    await setImmediate();
    collect();
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
