import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { checkConfig, loadConfig } from "troupe";
import { manualClock } from "troupe/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { all } from "../../../core/test/stage.ts";
import { isRunning, node, scratchFolder, solo } from "../../test/programs.ts";

const patiently = { timeout: 30_000, interval: 50 };

/** Ignores TERM, and has two children that do too: one in its group, and one in a session of its own. Prints their ids. */
const stubbornFamily = `
  const stubborn = 'process.on("SIGTERM", () => {}); setTimeout(() => {}, 50000); console.log(process.pid)';
  process.on("SIGTERM", () => fs.writeFileSync("got-term", ""));
  const ready = [false, true].map((detached) => {
    const child = child_process.spawn(process.execPath, ["-e", stubborn], { detached });
    return events.once(child.stdout, "data").then(Number);
  });
  Promise.all(ready).then((pids) => console.log(JSON.stringify([process.pid, ...pids])));
`;

describe("ending a program", () => {
  async function started(agent, clock?) {
    const troupe = await solo(agent, {}, clock);
    const stream = troupe.stream("it", "a")[Symbol.asyncIterator]();
    const { text, token } = (await stream.next()).value;
    return { troupe, stream, token, pids: JSON.parse(text) };
  }

  /** Stops the clock that measures the time from TERM to KILL, which is not the troupe's. */
  function stopTime() {
    const now = vi.spyOn(performance, "now").mockReturnValue(0);
    onTestFinished(() => now.mockRestore());
    return now;
  }

  async function startedStubborn() {
    const cwd = scratchFolder();
    const family = await started(node(stubbornFamily, { cwd }), manualClock());
    const now = stopTime();
    async function passTimeToKill() {
      await vi.waitUntil(() => existsSync(join(cwd, "got-term")), patiently);
      expect(family.pids.map(isRunning)).toEqual([true, true, true]);
      now.mockReturnValue(2000);
    }
    return { ...family, passTimeToKill };
  }

  test("a cancel kills what ignores TERM, and its descendants", async () => {
    const { troupe, token, pids, passTimeToKill } = await startedStubborn();
    await Promise.all([troupe.cancel("it", token), passTimeToKill()]);
    await vi.waitFor(() => expect(pids.filter(isRunning)).toEqual([]), patiently);
  });

  test("close returns only once they are gone", async () => {
    const { troupe, pids, passTimeToKill } = await startedStubborn();
    const [running] = await Promise.all([troupe.close().then(() => pids.filter(isRunning)), passTimeToKill()]);
    expect(running).toEqual([]);
  });

  test("TERM comes first", async () => {
    const cwd = scratchFolder();
    const script = `process.on("SIGTERM", () => process.exit(fs.writeFileSync("tidied", "")));
      console.log("[]"); setTimeout(() => {}, 50000)`;
    const { troupe } = await started(node(script, { cwd }), manualClock());
    stopTime();
    await troupe.close();
    expect(existsSync(join(cwd, "tidied"))).toBe(true);
  });

  test("a timeout ends it", async () => {
    const clock = manualClock();
    const script = "console.log(JSON.stringify([process.pid])); setTimeout(() => {}, 50000)";
    const { stream, pids } = await started(node(script, { turnTimeoutMs: 50 }), clock);
    await clock.advance(50);
    await expect(all(stream)).rejects.toMatchObject({ code: "timeout" });
    await vi.waitFor(() => expect(pids.filter(isRunning)).toEqual([]), patiently);
    await vi.waitFor(() => expect(process.getActiveResourcesInfo()).not.toContain("ProcessWrap"), patiently);
  });

  test("a grandchild that holds stdout neither keeps the turn waiting nor outlives it", async () => {
    const troupe = await solo({ backend: "command", command: "sh", args: ["-c", "sleep 500 & echo $!"] });
    expect(isRunning(Number((await troupe.ask("it", "a")).text))).toBe(false);
  });

  test("nor does a daemon, which is out of reach, keep it waiting", async () => {
    const script = `const child = child_process.spawn("/bin/sleep", ["500"], { detached: true, stdio: "inherit" });
      child.unref(); console.log(child.pid)`;
    const pid = Number((await (await solo(node(script))).ask("it", "a")).text);
    expect(process.kill(pid)).toBe(true);
  });

  test.each(["SIGKILL", "SIGINT", "exit"])("the program does not outlive a parent that ends by %s", async (how) => {
    const host = `
      const { spawnProcess } = require("jiti").createJiti(process.cwd())(process.argv[1]);
      process.stdin.on("data", () => process.exit());
      const args = ["-c", 'trap "" TERM; sleep 50 & echo "[$$,$!]"; wait'];
      const signal = new AbortController().signal;
      const onStdout = (chunk) => process.stdout.write(chunk);
      spawnProcess({ command: "/bin/sh", args, env: {}, stdin: "", signal, onStdout, onStderr() {} });
    `;
    const source = fileURLToPath(new URL("spawn.ts", import.meta.url));
    const parent = spawn(process.execPath, ["-e", host, source], { cwd: import.meta.dirname, env: {} });
    onTestFinished(() => parent.kill());
    const pids = JSON.parse(await once(parent.stdout, "data"));
    expect(pids.map(isRunning)).toEqual([true, true]);

    if (how === "exit") parent.stdin.write("now");
    else parent.kill(how);
    await vi.waitFor(() => expect(pids.filter(isRunning)).toEqual([]), patiently);
  });
});

describe("running a program", () => {
  test("one that does not read a large prompt still answers", async () => {
    const troupe = await solo({ backend: "command", command: "echo", args: ["$HOME", "*"] });
    expect((await troupe.ask("it", "x".repeat(4_000_000))).text).toBe("$HOME *");
  });

  test("a crash gives the exit code and the end of stderr, bounded and printable", async () => {
    const script = 'console.error("first" + "x".repeat(500000) + "\\x07\\x1b[31mlast"); process.exitCode = 7';
    const { code, message } = await (await solo(node(script))).ask("it", "a").catch((error) => error);
    expect(code).toBe("provider_error");
    expect(message).toMatch(/exited with code 7\. The end of its stderr:\nx{1000,2000}last$/);
  });

  test("it runs in cwd, with what it inherits and env", async () => {
    const cwd = scratchFolder();
    const script = "console.log(process.cwd(), process.env.A, process.env.B, process.env.OPENAI_API_KEY)";
    const troupe = await solo(node(script, { cwd, env: { B: "own" } }), { A: "a", B: "b", OPENAI_API_KEY: "c" });
    expect((await troupe.ask("it", "a")).text).toBe(`${cwd} a own c`);
  });

  test("paths in a config file are relative to it", async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, "where.sh"), "#!/bin/sh\npwd\n", { mode: 0o755 });
    writeFileSync(join(folder, "t.yaml"), "ensembles: {it: {agent: {backend: command, command: ./where.sh, cwd: .}}}");
    const { ensembles } = await loadConfig(join(folder, "t.yaml"), { env: {} });
    expect((await (await solo(ensembles.it.agent)).ask("it", "a")).text).toBe(folder);
  });

  test.each([
    [{ backend: "claude" }, "npm install -g @anthropic-ai/claude-code"],
    [
      { backend: "codex", binary: "/no/codex" },
      "no program at /no/codex. Install it with `npm install -g @openai/codex`",
    ],
    [{ backend: "command", command: "tr a b" }, "the rest as args"],
    [{ backend: "command", command: import.meta.filename }, "is not executable"],
    [{ backend: "command", command: process.execPath, cwd: "/no/folder" }, "/no/folder, is not a folder"],
  ])("%j is unavailable, and says why", async (agent, why) => {
    const env = { PATH: scratchFolder() };
    expect((await checkConfig({ ensembles: { it: { agent } } }, { env }))[0].unavailable).toContain(why);
    await expect((await solo(agent, env)).ask("it", "a")).rejects.toThrow(why);
  });

  test("a check finds the program on PATH without running it", async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, "claude"), `#!/bin/sh\n: > ${folder}/ran\n`, { mode: 0o755 });
    const [found] = await checkConfig(
      { ensembles: { it: { agent: { backend: "claude" } } } },
      { env: { PATH: folder } },
    );
    expect([found.unavailable, existsSync(join(folder, "ran"))]).toEqual([undefined, false]);
  });

  test("a program that cannot be started says why", async () => {
    const command = join(scratchFolder(), "script");
    writeFileSync(command, "#!/no/interpreter\n", { mode: 0o755 });
    await expect((await solo({ backend: "command", command })).ask("it", "a")).rejects.toThrow("#! line");
    const long = await solo({ backend: "command", command: "echo", args: ["x".repeat(3_000_000)] });
    await expect(long.ask("it", "a")).rejects.toThrow("too long");
  });
});
