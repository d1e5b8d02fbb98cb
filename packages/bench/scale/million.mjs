// Requests of every kind through one troupe with the default limits, and the heap after each tenth of them.
import assert from "node:assert/strict";
import { createTroupe, sleep } from "../../../dist/index.js";
import { inParallel, report, timed } from "../measure.mjs";
import { liveBytes } from "./heap.mjs";

const total = Number(process.argv[2]);
const callers = 50;

const stuck = { name: "stuck", run: ({ clock, signal }) => sleep(clock, 3_600_000, signal) };
const broken = { name: "broken", run: () => Promise.reject(new Error("It is broken.")) };
const ensembles = {
  solo: { agent: { backend: "echo" } },
  pool: { strategy: "pool", agent: { backend: "echo" } },
  stuck: { agent: { backend: stuck } },
  broken: { agent: { backend: broken } },
};
const troupe = await createTroupe({ ensembles }, { env: {} });
/** As a service's shutdown signal does, it outlives every request. */
const { signal } = new AbortController();

const answers = (name, options) => async (prompt) =>
  assert.equal((await troupe.ask(name, prompt, options)).text, `echo: ${prompt}`);
const failsAs = (code, reply) => reply.then(assert.fail, (error) => assert.equal(error.code, code));

const told = new Map();
async function drain() {
  for (const { token, text } of await troupe.drain("pool")) {
    assert.equal(text, `echo: ${told.get(token)}`);
    told.delete(token);
  }
}

let tells = 0;
async function tell(prompt) {
  told.set(await troupe.tell("pool", prompt, { signal }), prompt);
  if (++tells % 100 === 0) await drain();
}

async function stream(prompt) {
  let text = "";
  for await (const event of troupe.stream("solo", prompt, { signal })) if (event.type === "text") text += event.text;
  assert.equal(text, `echo: ${prompt}`);
}

async function cancel(prompt) {
  const token = await troupe.tell("stuck", prompt);
  assert.ok(await troupe.cancel("stuck", token));
  await failsAs("cancelled", troupe.wait("stuck", token));
}

const everyday = [answers("solo"), answers("pool", { signal, timeoutMs: 60_000 }), stream, tell];
const mix = [
  ...everyday,
  answers("solo", { ephemeral: true, signal }),
  ...everyday,
  cancel,
  ...everyday,
  (prompt) => failsAs("provider_error", troupe.ask("broken", prompt, { signal })),
  ...everyday,
  (prompt) => failsAs("timeout", troupe.ask("stuck", prompt, { timeoutMs: 1, signal })),
];

const tenths = [];
for (let done = 0; done < total; done += total / 10) {
  const { cpu } = await timed(async () => {
    await inParallel(total / 10, callers, (index) => mix[index % mix.length](`Request ${done + index}`));
    await drain();
  });
  assert.equal(told.size, 0);
  tenths.push({ requests: done + total / 10, cpu, bytes: await liveBytes() });
}
await troupe.close();
report(tenths);
