// Three replicas under mixed load, through seeded faults. The test and the benchmark both run this.
import { startProxy } from "../proxy.mjs";
import { seeded } from "../seeded.mjs";
import { startPgBouncer, startPostgres } from "../servers.mjs";
import { interruptedSteps, violationsIn } from "./checks.mjs";
import { Faults, until } from "./faults.mjs";
import { ENSEMBLES, Load } from "./load.mjs";
import { ReplicaProcess } from "./replica-process.mjs";
import { Witness } from "./witness.mjs";

/**
 * Runs `disturb(faults, postgres)` under load, lets the work finish, and gives `{violations, figures, faults}`.
 * `evidence`, which it also gives, is what the checks read, for looking into a violation.
 * With `pooled`, the replicas connect through PgBouncer.
 */
export async function runChaos({ seed, pooled = false }, disturb) {
  const cleanUps = [];
  const own = (server) => {
    cleanUps.push(() => server.end());
    return server;
  };
  try {
    const postgres = own(await startPostgres());
    // By default PgBouncer waits 15 s after a failed login, which one database restart would cost every replica.
    const { url } = pooled ? own(await startPgBouncer(postgres, { server_login_retry: 1 })) : postgres;
    const { between } = seeded(`${seed}/delays`);
    const witness = own(await new Witness(() => between(10, 120)).listen());
    const proxies = await Promise.all([1, 2, 3].map(async () => own(await startProxy(url))));

    const [replicas, processes] = [[], []];
    cleanUps.push(() => Promise.all(processes.map((replica) => replica.kill())));
    const replace = async (place) => {
      const replica = new ReplicaProcess(`replica-${processes.length + 1}`, proxies[place].url, witness.url);
      processes.push(replica);
      replicas[place] = replica;
      await replica.started;
      if (replica.crash !== undefined) throw new Error(`${replica.name} did not start: ${replica.crash}`);
    };
    await Promise.all([...proxies.keys()].map(replace));

    const load = new Load(replicas, witness, seed);
    cleanUps.push(() => void load.stop());
    const faults = new Faults({ replicas, proxies, postgres, witness, load, replace }, seed);
    const stuck = [];
    const noteStuck = ({ message }) => stuck.push(message);
    await disturb(faults, postgres).catch(noteStuck);
    await finishWork(load, replicas).catch(noteStuck);

    const evidence = { load, witness, processes, ...(await readStore(load, replicas)) };
    const violations = { ...(stuck.length > 0 && { workGoesOn: stuck }), ...violationsIn(evidence) };
    return { violations, figures: figuresOf(evidence, faults.log), faults: faults.log, evidence };
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}

async function finishWork(load, replicas) {
  load.stopSubmitting();
  await until("every caller has its answer", () => load.open === 0);
  await until("the store has no open request", async () => {
    const statuses = await Promise.all(ENSEMBLES.map((name) => replicas[0].call("status", name)));
    return statuses.every(({ queued, running }) => queued + running === 0);
  });
  await load.stop();
}

async function allPages(replica, method, ensemble, options) {
  const items = [];
  let after;
  do {
    const page = await replica.call(method, ensemble, { ...options, limit: 1000, after });
    items.push(...page.items);
    after = page.next;
  } while (after);
  return items;
}

/** Asks each live replica what has become of every request, and adds that to what the callers saw. */
async function readStore(load, replicas) {
  const live = replicas.filter(({ state }) => state === "up");
  const [records, statuses, histories] = [[], [], new Map()];
  const byToken = new Map();
  const observe = (observer, { token, status, reply, error }) => {
    if (status !== "pending") load.observe(byToken.get(token), observer, { token, text: reply?.text, error });
  };
  for (const ensemble of ENSEMBLES) {
    for (const replica of live) {
      for (const record of await allPages(replica, "requests", ensemble)) {
        if (!byToken.has(record.token)) records.push({ ...record, ensemble });
        byToken.set(record.token, load.requests.get(record.prompt));
        observe(`requests at ${replica.name}`, record);
      }
      await load.collect(replica, ensemble);
    }
    statuses.push(await live[0].call("status", ensemble));
    for (const conversation of await allPages(live[0], "conversations", ensemble)) {
      const entries = await allPages(live.at(-1), "history", ensemble, { conversation });
      histories.set(`${ensemble}/${conversation}`, entries);
      for (const entry of entries) observe("history", entry);
    }
  }
  for (const { finished = [] } of load.collections) for (const tell of finished) observe("inbox", tell);
  return { records, statuses, histories };
}

function countBy(items, keyOf) {
  const counts = {};
  for (const item of items) counts[keyOf(item)] = (counts[keyOf(item)] ?? 0) + 1;
  return counts;
}

function figuresOf(evidence, faults) {
  const { load, witness, records, processes } = evidence;
  const longestAfter = (kind) => Math.max(0, ...faults.map((fault) => (fault.kind === kind && fault.recoveryMs) || 0));
  return {
    faults: countBy(faults, ({ kind }) => kind),
    requests: records.length,
    givenUp: records.filter(({ error }) => error?.code === "agent_crashed").length,
    steps: witness.attempts.size,
    interruptedSteps: interruptedSteps(evidence),
    longestMsAfterKill: longestAfter("kill"),
    longestMsAfterFreeze: longestAfter("long freeze"),
    failedCalls: countBy(load.failures, ({ method, code }) => `${method} ${code}`),
    warnings: countBy(
      processes.flatMap(({ warnings }) => warnings),
      (message) => message.replace(/\d+/g, "N").slice(0, 120),
    ),
  };
}
