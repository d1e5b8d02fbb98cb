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
  const host = new Host({ runtime, ref: { ensemble, conversation }, specs: {}, tables, streamed: [] });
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
