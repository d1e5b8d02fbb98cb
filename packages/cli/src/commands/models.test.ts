import { listModels } from "troupe";
import { expect, test } from "vitest";
import { listen } from "../../../backends/test/provider/server.ts";
import { folderWith, troupe } from "../../test/command.ts";

test("models shows a shutdown date after a tab, and listModels gives the ids alone", async () => {
  const data = [
    { id: "old", shutdown_date: "2027-01-14" },
    { id: "new", shutdown_date: null },
    { id: "odd", shutdown_date: "soon\nforged" },
    { id: "timed", shutdown_date: "2027-02-01T00:00:00Z" },
  ];
  const { url } = await listen((_, response) => response.end(JSON.stringify({ data })));
  const providers = { lab: { baseUrl: url } };
  const cwd = folderWith({ "troupe.json": JSON.stringify({ providers }) });
  const { stdout } = await troupe(["models", "lab"], { cwd });
  expect(stdout).toBe("new\nodd\nold\tshutdown 2027-01-14\ntimed\tshutdown 2027-02-01\n");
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
