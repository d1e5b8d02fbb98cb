import { createTroupe, TroupeError } from "troupe";
import { createRecorder, createReplayer, flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";

const offline = {
  ...scriptedBackend(() => new Error("the real backend ran")),
  unavailable: () => new TroupeError("auth", "no key"),
};
const timeless = ({ text, details, usage, cost, turns }) => ({
  text,
  details,
  usage,
  cost,
  turns: turns.map((turn) => ({ ...turn, durationMs: 0 })),
});

async function run(ensembles, { wrapBackend }, prompt = "Ship it?") {
  const troupe = await createTroupe({ ensembles }, { wrapBackend });
  return troupe.ask("main", prompt).finally(() => troupe.close());
}

const article = (backend, instructions = "Be strict.\nBe brief.") => ({
  panel: {
    strategy: "consensus",
    verdicts: ["yes", "no"],
    agents: ["a", "b", "c", "d", "e"].map((name) => ({
      name,
      backend,
      instructions: name === "a" ? instructions : undefined,
    })),
  },
  main: { strategy: "pipeline", stages: [{ name: "draft", backend }, { ensemble: "panel" }] },
});

/** The members finish in reverse order, one fails, and the first never does. */
const live = () =>
  scriptedBackend(async ({ agent }) => {
    for (let waits = "edcb".indexOf(agent); waits > 0; waits--) await flush();
    return (
      { a: undefined, d: new TroupeError("rate_limited", "busy") }[agent] ??
      (agent === "a" ? undefined : { text: `${agent}\nVERDICT: yes`, usage: { inputTokens: 7 } })
    );
  });

async function recorded(ensembles) {
  const recorder = createRecorder();
  return { reply: await run(ensembles, recorder), recording: JSON.parse(JSON.stringify(recorder.recording())) };
}

test("a nested run replays with no backend, down to who failed and who was cut short", async () => {
  const { reply, recording } = await recorded(article(live()));
  expect(reply.details.votes.map(({ status }) => status)).toEqual(["cancelled", "voted", "voted", "failed", "voted"]);
  const replayer = createReplayer(recording);
  expect(timeless(await run(article(offline), replayer))).toEqual(timeless(reply));
  replayer.verify();
});

test("a prompt that has drifted fails with a diff", async () => {
  const { recording } = await recorded(article(live()));
  await expect(run(article(offline), createReplayer(recording), "Hold it?")).rejects.toThrow(
    /"draft" of "main"[\s\S]*-Ship it\?\n\+Hold it\?/,
  );
});

test("drift that a consensus takes for an abstention is still caught", async () => {
  const replayer = createReplayer((await recorded(article(live()))).recording);
  await run(article(offline, "Be strict.\nBe thorough."), replayer);
  expect(() => replayer.verify()).toThrow(/-Be brief.\n\+Be thorough./);
});

test("a recorded turn that is no longer taken is drift", async () => {
  const replayer = createReplayer((await recorded(article(live()))).recording);
  await run({ main: { agent: { name: "draft", backend: offline } } }, replayer);
  expect(() => replayer.verify()).toThrow(/no longer takes a recorded turn/);
});

test("delegated work is replayed and counted", async () => {
  const team = (backend) => ({
    helper: { agent: { backend } },
    main: { agent: { backend: { ...backend, delegatesTo: () => ["helper"] } } },
  });
  const delegating = scriptedBackend(async ({ agent, turn }) =>
    agent === "main" ? (await turn.delegate("helper", "sub")).text : { text: "helped", usage: { outputTokens: 3 } },
  );
  const { reply, recording } = await recorded(team(delegating));
  expect(reply.turns).toHaveLength(2);
  expect(timeless(await run(team(offline), createReplayer(recording)))).toEqual(timeless(reply));
});

test("something else is refused as a recording", () => {
  expect(() => createReplayer({ turns: [] })).toThrow(/Invalid recording/);
});

test("what a cancelled turn reports as it is aborted is replayed too", async () => {
  const backend = scriptedBackend(({ agent, turn }) => {
    if (agent !== "a") return "VERDICT: yes";
    turn.signal.addEventListener("abort", () => turn.emit({ type: "usage", usage: { inputTokens: 9 } }));
  });
  const recorder = createRecorder();
  const reply = await run(article(backend), recorder);
  const replayed = await run(article(offline), createReplayer(recorder.recording()));
  expect([reply.usage.inputTokens, replayed.usage.inputTokens]).toEqual([9, 9]);
});
