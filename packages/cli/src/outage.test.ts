import { expect, test, vi } from "vitest";
import { fail, provider } from "../../backends/test/provider/server.ts";
import { folderWith, jsonLines, launch, patiently, serving, troupe } from "../test/command.ts";

async function downProvider(fault) {
  const state = { isDown: true };
  const server = await provider((response, request) => (state.isDown ? fault(response, request) : "Done."));
  const config = {
    providers: { lab: { baseUrl: `${server.url}/v1` } },
    ensembles: { a: { agent: { model: "lab:m" } } },
  };
  return Object.assign(state, { cwd: folderWith({ "troupe.json": JSON.stringify(config), in: "one\ntwo\nthree\n" }) });
}

test("a batch waits for a provider that is down, says so, and loses no line", async () => {
  const state = await downProvider(fail(503));
  const { seen, ended } = launch(["batch", "a", "in", "--format", "lines"], { cwd: state.cwd });
  await vi.waitUntil(() => seen.stderr.includes("maxOutageWaitMs"), patiently);
  state.isDown = false;
  const { code, stdout } = await ended;
  expect([code, jsonLines(stdout).map(({ text }) => text)]).toEqual([0, ["Done.", "Done.", "Done."]]);
});

test("status, the REPL and the metrics show an outage", async () => {
  const { cwd } = await downProvider(fail(429, undefined, { "retry-after": "900" }));
  const { url, seen } = await serving([], { cwd });
  await troupe(["tell", "a", "Hi", "--url", url]);
  await vi.waitUntil(() => seen.stderr.includes("maxOutageWaitMs"), patiently);
  const line = /lab has been down for \d+ s \(429\): 1 waiting, next try in \d+ s/;
  expect((await troupe(["status", "--url", url])).stdout).toMatch(line);
  expect((await troupe(["--url", url], { input: "status a\n" })).stdout).toMatch(line);
  const metrics = await (await fetch(new URL("/metrics", url))).text();
  expect(metrics).toContain('troupe_provider_outage{provider="lab"} 1');
  expect(metrics).toContain('troupe_provider_waiting_turns{provider="lab"} 1');
});
