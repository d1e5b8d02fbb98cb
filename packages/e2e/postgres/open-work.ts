// Starts a replica on a store that holds the work of SQLite's fixtures, and checks that it finishes all of that work.
import { manualClock } from "troupe/testing";
import { finishV1, finishV2 } from "../../sqlite/test/fixtures/finish.ts";
import { castOf, leftAt } from "../../sqlite/test/fixtures/v1-cast.ts";
import { castOf as flowsOf, limits } from "../../sqlite/test/fixtures/v2-cast.ts";
import { replica } from "./replicas.ts";

export async function finishRequests(store) {
  const work = [];
  const troupe = await replica(
    { store, ensembles: castOf((what) => void work.push(what)) },
    { clock: manualClock(leftAt) },
  );
  await finishV1(troupe, work, { resumesAsks: true });
  return troupe;
}

export async function finishFlows(store) {
  const [work, clock] = [[], manualClock(leftAt + 1000)];
  await finishV2(
    await replica({ store, ensembles: flowsOf((what) => void work.push(what)), limits }, { clock }),
    work,
    clock,
  );
}
