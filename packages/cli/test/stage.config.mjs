// Ensembles that put the command in the situations that its tests need.
import { spawn } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

const backend = (run) => ({ name: "stage", run });
const solo = (run) => ({ agent: { name: "actor", backend: backend(run) } });
const text = (piece) => ({ type: "text", text: piece });
const result = (whole) => ({ type: "result", text: whole });

const plays = (...events) =>
  solo(async ({ emit }) => {
    for (const event of events) emit(event);
  });

/** Waits until the test makes that file. */
async function cue(file, signal) {
  while (!existsSync(file)) await sleep(10, undefined, { signal });
}

const voter = (name) => ({
  name,
  backend: backend(async ({ emit }) => {
    const pieces = [`${name} one, `, `${name} two.\n`, "VERDICT: yes"];
    for (const piece of pieces) {
      emit(text(piece));
      await sleep(5);
    }
    emit(result(pieces.join("")));
  }),
});

const scripted = (name, ...replies) => ({ name, backend: "script", replies });
const hostile = ["a\x1b", "[2Jb\x1b]0;owned", "\x07c\r", "d\x9b31me\b"];

export default {
  ensembles: {
    echo: { description: "Repeats.", agent: { backend: "echo" } },
    "two words": { agent: { backend: "echo" } },
    counter: { agent: scripted("counter", "first", "second", "third") },
    broken: { agent: scripted("broken", { error: "provider_error", message: "It broke\x1b[2J." }) },
    desk: { strategy: "switchboard", agents: [scripted("billing", "from billing"), scripted("sales", "from sales")] },
    panel: {
      strategy: "consensus",
      verdicts: ["yes", "no"],
      threshold: "unanimous",
      agents: ["ann", "bob"].map(voter),
    },
    debate: { strategy: "debate", agents: [scripted("pro", "Tabs."), scripted("con", "Fine.\nAGREED")] },
    nested: { strategy: "pipeline", stages: [scripted("draft", "A draft."), { name: "review", ensemble: "panel" }] },
    where: { agent: { backend: "echo", behavior: { preTurn: ({ conversation }) => ({ prompt: conversation }) } } },
    mirror: solo(async ({ emit, prompt }) => emit(result(JSON.stringify(prompt)))),
    large: plays(result("0123456789\n".repeat(400_000))),
    hostile: plays(...hostile.map(text), result(hostile.join(""))),
    retrying: plays(text("wrong start"), { type: "discard" }, text("right"), result("right answer")),
    revising: plays(text("a preview"), result("the authority")),
    priced: plays(
      {
        type: "usage",
        usage: { inputTokens: 1200, outputTokens: 30, cachedInputTokens: 200, reasoningTokens: 0 },
        cost: { input: "0.0012", output: "0.0003", cachedDiscount: "0", total: "0.0015" },
      },
      { ...result("paid for"), stopReason: "max_tokens" },
    ),
    cued: solo(async ({ emit, text: file, signal }) => {
      emit(text("waiting "));
      await cue(file, signal);
      emit(result(`waiting ended by ${file}`));
    }),
    uneven: {
      strategy: "consensus",
      verdicts: ["yes", "no"],
      agents: [
        {
          name: "slow",
          backend: backend(async ({ emit, signal }) => {
            emit(text("waiting "));
            await cue("go", signal);
            emit(result("waiting no more\nVERDICT: yes"));
          }),
        },
        { ...scripted("quick", "VERDICT: yes"), delayMs: 10 },
      ],
    },
    careful: solo(async ({ emit, approve, text: path }) => {
      const call = { callId: "c1", tool: "remove", input: { path }, needs: path === "output" ? "output" : "approval" };
      emit({ type: "tool_use", id: "c1", name: call.tool, input: call.input });
      const decision = await approve(call);
      emit({ type: "tool_result", id: "c1", output: decision.approve ? "removed" : "denied", isError: false });
      emit(result(`decision ${JSON.stringify(decision)}`));
    }),
    parent: solo(async ({ signal }) => {
      const child = spawn(process.execPath, ["-e", "setTimeout(() => {}, 60_000)"], { stdio: "ignore" });
      signal.addEventListener("abort", () => child.kill());
      writeFileSync("child.pid", String(child.pid));
      await new Promise((resolve) => child.on("exit", resolve));
    }),
    halting: {
      agent: {
        backend: "echo",
        behavior: {
          // The timer stands for whatever else keeps a process alive, such as an MCP server.
          onResponse: () => setTimeout(() => {}, 120_000) && { halt: true },
          onEvent: ({ event }) => void writeFileSync("event.json", JSON.stringify(event)),
        },
      },
    },
  },
};
