import { listModels } from "troupe";
import { expect, test } from "vitest";
import { listen } from "../../../backends/test/provider/server.ts";
import { folderWith, troupe } from "../../test/command.ts";
import { hasTerminal, openTerminal } from "../../test/terminal.ts";

async function lab() {
  const data = [
    { id: "old", shutdown_date: "2027-01-14" },
    { id: "new", shutdown_date: null },
    { id: "odd", shutdown_date: "soon\nforged" },
    { id: "timed", shutdown_date: "2027-02-01T00:00:00Z" },
  ];
  const { url } = await listen((_, response) => response.end(JSON.stringify({ data })));
  const providers = { lab: { baseUrl: url } };
  const cwd = folderWith({ "troupe.json": JSON.stringify({ providers }) });
  return { providers, cwd };
}

test.runIf(hasTerminal)("at a terminal, models shows each shutdown date beside the id", async () => {
  const terminal = openTerminal(["models", "lab"], await lab());
  expect(await terminal.ended).toBe(0);
  expect(terminal.screen()).toBe("new\nodd\nold  shutdown 2027-01-14\ntimed  shutdown 2027-02-01");
});

test("a pipe and listModels get the ids alone, and standard error gets the dates", async () => {
  const { providers, cwd } = await lab();
  expect(await troupe(["models", "lab"], { cwd })).toEqual({
    code: 0,
    stdout: "new\nodd\nold\ntimed\n",
    stderr: "old  shutdown 2027-01-14\ntimed  shutdown 2027-02-01\n",
  });
  expect(await listModels("lab", undefined, { providers, env: {} })).toEqual(["new", "odd", "old", "timed"]);
});

test("check warns of a retired model, and passes", async () => {
  const cwd = folderWith({ "troupe.yaml": "ensembles:\n  a: { agent: { model: gpt-5 } }" });
  expect(await troupe(["check"], { cwd, env: { OPENAI_API_KEY: "key" } })).toEqual({
    code: 0,
    stdout: "troupe.yaml is valid: 1 ensemble.\n",
    stderr: expect.stringMatching(/^warning: troupe.yaml:2:\d+: .* gpt-5 .* 2026-12-11. Use gpt-6.2-sol instead.\n$/),
  });
});
