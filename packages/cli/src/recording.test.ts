import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LLMock } from "@copilotkit/aimock";
import { expect, onTestFinished, test } from "vitest";
import { folderWith, stage, troupe } from "../test/command.ts";

test("a run over HTTP replays with no key and no server, and drift fails though the vote would pass", async () => {
  const mock = new LLMock({ port: 0 });
  mock.onMessage(/./, { content: "Looks fine.\nVERDICT: yes" });
  const url = await mock.start();
  onTestFinished(() => mock.stop());
  const config = (instructions) => `providers: { lab: { baseUrl: "${url}/v1", apiKey: "\${LAB_KEY}" } }
ensembles:
  panel:
    strategy: consensus
    verdicts: [yes, no]
    earlyStop: false
    agents: [{ model: "lab:m" }, { model: "lab:m" }, { name: third, model: "lab:m", instructions: ${instructions} }]`;
  const cwd = folderWith({ "troupe.yaml": config("Be kind.") });
  const ask = (flag, env) => troupe(["ask", "panel", "Ship?", "-q", flag, "runs/1.json"], { cwd, env });

  const recorded = await ask("--record", { LAB_KEY: "sk-very-secret" });
  expect(recorded).toMatchObject({ code: 0, stdout: expect.stringContaining("CONSENSUS: yes (3 of 3") });
  expect(readFileSync(join(cwd, "runs/1.json"), "utf8")).not.toContain("very-secret");
  expect(await ask("--replay", { TROUPE_URL: url })).toEqual(recorded);
  expect(mock.getRequests()).toHaveLength(3);

  writeFileSync(join(cwd, "troupe.yaml"), config("Be harsh."));
  expect(await ask("--replay")).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/"third" of "panel".*\n-\[instructions\] Be kind\.\n\+\[instructions\] Be harsh\./s),
  });
});

test("a failed run is recorded, and fails in the same way; a mistyped one leaves the recording alone", async () => {
  const cwd = folderWith();
  const ask = (name, flag) => troupe(["-c", stage, "ask", name, "go", "-q", flag, "run.json"], { cwd });
  const recorded = await ask("broken", "--record");
  expect(recorded).toMatchObject({ code: 1, stderr: expect.stringContaining("It broke") });
  expect(await ask("broken", "--record")).toEqual(recorded);
  expect((await ask("borken", "--record")).code).toBe(2);
  expect(await ask("broken", "--replay")).toEqual(recorded);
});

test.each([
  [["--replay", "absent.json"], "Cannot replay absent.json"],
  [["--replay", "other.json"], "Cannot replay other.json"],
  [["--record", "other.json"], "something other than a recording"],
  [["--record", "notes.md"], "something other than a recording"],
  [["--record", "other.json/run"], "Cannot record"],
  [["--record", "a", "--replay", "b"], "cannot be used with"],
  [["--record", "a", "--url", "http://127.0.0.1:1"], "cannot go with --url"],
  [["--record", "a", "--conversation", "c", "--store", "x.db"], "Add --no-store"],
])("%j is bad usage", async (flags, message) => {
  const cwd = folderWith({ "other.json": "{}", "notes.md": 'It starts with "troupeRecording": 1.' });
  const stderr = expect.stringContaining(message);
  expect(await troupe(["ask", "echo", "hi", ...flags], { cwd })).toEqual({ code: 2, stdout: "", stderr });
});
