import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { toolCall, userTexts } from "./model-server.ts";
import { descendantsOf, sandbox, stillRunning } from "./sandbox.ts";

const entry = new URL("../../../dist/index.js", import.meta.url);
const patiently = { timeout: 60_000, interval: 100 };
const forever = "tail -f /dev/null";

describe.each([
  { cli: "claude", wait: toolCall("Bash", { command: forever }), wider: { allowedTools: ["Bash"] } },
  {
    cli: "codex",
    wait: toolCall("exec_command", { cmd: forever, yield_time_ms: 30_000 }),
    wider: { sandbox: "danger-full-access" },
  },
])("$cli", ({ cli, wait, wider }) => {
  test("goes on after its troupe is killed in mid-tool, which leaves no process", async () => {
    const { server, member, troupeOf, home, env } = await sandbox();
    server.answer(["Hello, Ada.", wait, "You are Ada."]);
    const ensembles = { cli: { agent: member(cli, wider) } };
    const store = join(home, "troupe.db");
    const service = `
      const { createTroupe } = await import(${JSON.stringify(entry)});
      const troupe = await createTroupe(${JSON.stringify({ store, ensembles })});
      await troupe.ask("cli", "My name is Ada.");
      await troupe.tell("cli", "Who am I?");`;
    const child = spawn(process.execPath, ["--input-type=module", "-e", service], { env, stdio: "inherit" });
    onTestFinished(() => void child.kill("SIGKILL"));
    const started = await vi.waitFor(() => {
      const tree = descendantsOf(child.pid);
      expect(tree.map(({ command }) => command)).toContain(forever);
      return tree;
    }, patiently);
    child.kill("SIGKILL");
    await once(child, "exit");
    await vi.waitFor(() => expect(stillRunning(started)).toEqual([]), patiently);

    expect(await (await troupeOf(ensembles, { store })).drain("cli")).toMatchObject([{ text: "You are Ada." }]);
    expect(server.requests).toHaveLength(3);
    const prompts = userTexts(server.requests[2]).filter((text) => /^(My name|Who am)/.test(text));
    expect(prompts).toEqual(["My name is Ada.", "Who am I?", "Who am I?"]);
  });
});
