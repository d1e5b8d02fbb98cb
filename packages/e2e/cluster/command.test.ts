import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { connect, parts } from "./cluster.ts";
import { until } from "./parts.mjs";

const cli = join(import.meta.dirname, "../../../dist/cli.js");

test("a worker runs a YAML config, and the commands, the REPL and serve drive the cluster", async () => {
  const made = parts();
  const start = (args, env) => made.spawn(process.execPath, [cli, ...args], { HOME: made.folder, ...env });
  const run = async (args, env) => {
    const command = start(args, env);
    const [code] = await command.ended;
    return { code, out: command.stdout.trim(), errors: command.stderr };
  };
  const urlOf = (service) =>
    until("it prints its URL", () => service.stdout.includes("\n")).then(() => service.stdout.trim());

  const gate = "gate: { strategy: flow, run: { module: ./gate.mjs } }";
  writeFileSync(join(made.folder, "gate.mjs"), 'export default (flow) => flow.waitForEvent("open");');
  writeFileSync(join(made.folder, "workers.yaml"), `ensembles: { far: { agent: { backend: echo } }, ${gate} }`);
  const server = await made.restate();
  const worker = start(["worker", "--config", "workers.yaml", "--port", "0", "--register", server.admin]);
  await urlOf(worker);
  await connect(server);
  const restate = ["--restate", server.ingress];

  expect(await run(["ask", ...restate, "far", "hi"])).toMatchObject({ code: 0, out: "echo: hi" });
  const { out: token } = await run(["tell", "far", "later"], { TROUPE_RESTATE: server.ingress });
  expect((await run(["drain", ...restate, "far"])).out).toContain("echo: later");
  expect((await run(["poll", ...restate, "far", token])).out).toBe("echo: later");
  expect((await run(["history", ...restate, "far"])).out).toContain("> later");
  expect((await run(["list", ...restate])).out).toContain("far");
  expect(await run(["ask", ...restate, "--url", server.ingress, "far", "hi"])).toMatchObject({
    code: 2,
    errors: expect.stringContaining("not both"),
  });

  const { out: waiting } = await run(["tell", ...restate, "gate", "knock"]);
  const watcher = start(["watch", ...restate, "gate", waiting]);
  await until("it says what the flow waits for", () => watcher.stderr.includes(`troupe send gate ${waiting} open`));
  expect((await run(["send", ...restate, "gate", waiting, "open", "come in"])).code).toBe(0);
  expect([(await watcher.ended)[0], watcher.stdout]).toEqual([0, "come in\n"]);

  const piped = `printf 'ask far one\\ntell far two\\ndrain far\\n' | "$0" "$1" --restate "$2"`;
  const repl = made.spawn("/bin/sh", ["-c", piped, process.execPath, cli, server.ingress], { HOME: made.folder });
  expect([(await repl.ended)[0], repl.stdout]).toEqual([0, expect.stringMatching(/echo: one[\s\S]*echo: two/)]);

  const serve = start(["serve", "--port", "0", ...restate]);
  const post = async (path, body) => {
    const request = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ model: "far", ...body }),
    };
    return (await fetch((await urlOf(serve)) + path, request)).json();
  };
  expect(
    (await post("/v1/chat/completions", { messages: [{ role: "user", content: "served" }] })).choices[0].message
      .content,
  ).toBe("echo: served");
  const { id } = await post("/v1/responses", { input: "first" });
  expect((await post("/v1/responses", { input: "second", previous_response_id: id })).output[0].content[0].text).toBe(
    "echo: second",
  );

  const message = await post("/v1/messages", { max_tokens: 100, messages: [{ role: "user", content: "hello" }] });
  expect(message.content).toEqual([{ type: "text", text: "echo: hello" }]);

  writeFileSync(join(made.folder, "lines.txt"), "one\ntwo\nthree\n");
  const batch = await run(["batch", ...restate, "far", "lines.txt"]);
  const results = batch.out.split("\n").map((line) => JSON.parse(line).text);
  expect([batch.code, results]).toEqual([0, ["echo: one", "echo: two", "echo: three"]]);
  const cases = [1, 2, 3].map((n) => JSON.stringify({ prompt: `${n}`, expected: n < 3 ? `echo: ${n}` : "other" }));
  writeFileSync(join(made.folder, "cases.jsonl"), cases.join("\n"));
  expect((await run(["eval", ...restate, "far", "cases.jsonl"])).out).toContain("far got 2 of 3 cases right");

  expect([(await serve.kill("SIGTERM"))[0], (await worker.kill("SIGTERM"))[0]]).toEqual([0, 0]);
});
