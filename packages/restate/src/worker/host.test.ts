import { expect, onTestFinished, test } from "vitest";
import { Host } from "./host.ts";
import { WorkerRuntime } from "./runtime.ts";
import { Tables } from "./tables.ts";

/** What a worker answers to one tell at a conversation's object, and what it warns of. */
async function told(ensemble, conversation, conversationOption) {
  const agent = { backend: "echo" };
  const runtime = await WorkerRuntime.create(
    { ensembles: { open: { agent }, strict: { agent, requireConversation: true } } },
    { env: {} },
  );
  const warnings = [];
  runtime.telemetry.on("warning", ({ message }) => warnings.push(message));
  const tables = new Tables({ ensembles: [], open: [], documents: [] });
  const host = new Host({
    runtime,
    ref: { ensemble, conversation },
    specs: {},
    tables,
    streamed: [],
    fullness: () => 0,
  });
  onTestFinished(() => host.abandon());
  host.feed({ command: { type: "tell", prompt: "hi", options: {}, conversationOption } });
  const { answers } = await host.nextBatch();
  return [answers.map(({ error }) => error?.code ?? "accepted"), warnings.length];
}

test.each([
  ["strict", "default", undefined, "invalid_input", 0],
  ["strict", "default", "undefined", "invalid_input", 0],
  ["strict", "default", "named", "accepted", 0],
  ["strict", "ann", undefined, "accepted", 0],
  ["open", "default", undefined, "accepted", 0],
  ["open", "default", "undefined", "accepted", 1],
])(
  "a tell to %s#%s with the option %s is %s, with %i warnings",
  async (ensemble, conversation, option, answer, warnings) => {
    expect(await told(ensemble, conversation, option)).toEqual([[answer], warnings]);
  },
);

/** A host whose agent has taken one turn, and the causes with which its `onStop` is called. */
async function hostAfterTurn(limits = {}) {
  const stops = [];
  const agent = { backend: "echo", behavior: { onStop: ({ cause }) => stops.push(cause) } };
  const runtime = await WorkerRuntime.create({ ensembles: { s: { agent, limits } } }, { env: {} });
  const tables = new Tables({ ensembles: [], open: [], documents: [] });
  const host = new Host({
    runtime,
    ref: { ensemble: "s", conversation: "ann" },
    specs: {},
    tables,
    streamed: [],
    fullness: () => 0,
  });
  onTestFinished(() => host.abandon());
  host.feed({ command: { type: "tell", prompt: "hi", options: {} } });
  const batches = [];
  while (!batches.at(-1)?.quiet) {
    batches.push(await host.nextBatch());
    host.journaled();
  }
  return { host, stops, batches };
}

test("a command's answer is in the same batch as its writes", async () => {
  const { batches } = await hostAfterTurn();
  const { answers, writes } = batches.find(({ answers }) => answers.length > 0);
  expect(writes.find(({ call }) => call === "putRequest").args[0].token).toBe(answers[0].value.token);
});

test("a reset calls onStop before its batch, and an abandoned attempt never calls it", async () => {
  const [reset, abandoned] = [await hostAfterTurn(), await hostAfterTurn()];
  reset.host.feed({ command: { type: "reset" } });
  const { writes } = await reset.host.nextBatch();
  await abandoned.host.abandon();
  expect(writes.map(({ call }) => call)).toContain("deleteConversation");
  expect([reset.stops, abandoned.stops]).toEqual([["stopped"], []]);
});
