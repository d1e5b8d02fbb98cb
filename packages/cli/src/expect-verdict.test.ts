import { expect, test } from "vitest";
import { provider } from "../../backends/test/provider/server.ts";
import { served } from "../../server/test/served.ts";
import { folderWith, troupe } from "../test/command.ts";

const votes = (text) => ({ backend: "script", replies: [text] });
const panel = { strategy: "consensus", verdicts: ["approve", "reject"], agent: votes("VERDICT: approve") };
const echo = { backend: "echo" };
const ownStrategy = `export default {
  name: "own",
  roles: { agent: "one" },
  onRequest: () => ({ ops: [{ op: "reply", text: "Fine.", details: { verdict: "approve" } }] }),
  onResponse: () => ({}),
};`;

const cwdWith = (ensembles) => folderWith({ "troupe.json": JSON.stringify({ ensembles }), "own.mjs": ownStrategy });
const gate = (name, verdict, cwd, ...more) =>
  troupe(["ask", name, "-q", "--expect-verdict", verdict, ...more], { cwd, input: "Ship it?" });

test.each([
  ["panel", "aprove", "Its verdicts are: approve, reject"],
  ["panel", "", "is empty"],
  ["nested", "aprove", "Its verdicts are: approve, reject"],
  ["solo", "approve", "gives no verdict"],
  ["edited", "approve", "gives no verdict"],
  ["desk", "approve", "gives no verdict"],
])("%s, expecting %j, exits with 2 before any model call, here and on a server", async (name, verdict, message) => {
  const upstream = await provider("VERDICT: approve");
  const agent = upstream.member("chat");
  const ensembles = {
    panel: { ...panel, agent },
    nested: { strategy: "pipeline", stages: [agent, { ensemble: "panel" }] },
    solo: { agent },
    edited: { strategy: "pipeline", stages: [{ ensemble: "panel" }, agent] },
    desk: { strategy: "switchboard", agents: [{ ensemble: "panel" }] },
  };
  const { url } = await served({ ensembles });
  const refusal = { code: 2, stdout: "", stderr: expect.stringContaining(message) };
  expect(await gate(name, verdict, cwdWith(ensembles))).toEqual(refusal);
  expect(await gate(name, verdict, folderWith(), "--url", url)).toEqual(refusal);
  expect(upstream.bodies).toEqual([]);
});

test.each([
  ["free answers", { strategy: "consensus", agent: votes("ANSWER: approve") }],
  ["a solo over a panel", { agent: { ensemble: "panel" } }],
  ["a pool of panels", { strategy: "pool", agent: { ensemble: "panel" } }],
  ["a pipeline that ends in a panel", { strategy: "pipeline", stages: [echo, { ensemble: "panel" }] }],
  ["a user's strategy", { strategy: { module: "./own.mjs" }, agent: echo }],
])("%s can pass the gate", async (_, gated) => {
  expect(await gate("gated", "Approve", cwdWith({ panel, gated }))).toMatchObject({ code: 0, stderr: "" });
});

test("the command and the REPL draw no warning of an undefined conversation", async () => {
  const cwd = cwdWith({ chat: { agent: echo } });
  const { url } = await served({ ensembles: { chat: { agent: echo } } });
  const runs = [
    await troupe(["ask", "chat", "-q"], { cwd, input: "hi" }),
    await troupe(["tell", "chat", "--url", url], { cwd, input: "hi" }),
    await troupe([], { cwd, input: "ask chat hi\ntell chat hi\nuse chat\nhi\n" }),
  ];
  for (const { code, stderr } of runs) expect([code, stderr]).toEqual([0, expect.not.stringContaining("warning")]);
});
