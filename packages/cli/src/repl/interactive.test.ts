import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { patiently, stage } from "../../test/command.ts";
import { hasTerminal, keys, openTerminal } from "../../test/terminal.ts";

async function openRepl(options) {
  const terminal = openTerminal(["--config", stage], options);
  await terminal.sees(/troupe>$/);
  return {
    ...terminal,
    cue: (file) => writeFileSync(join(terminal.cwd, file), ""),
    /** Enters a line, and gives what appeared between it and the next prompt, without the footer. */
    async enter(line) {
      const from = terminal.screen().length;
      terminal.type(`${line}\r`);
      await vi.waitFor(() => expect(terminal.screen().slice(from)).toMatch(/\n[^\n]*>$/), patiently);
      const shown = terminal.screen().slice(from).split("\n").slice(1, -1);
      return shown.filter((row) => !/^(\d+ turns · )?\d+ tokens in/.test(row)).join("\n");
    },
  };
}

describe.skipIf(!hasTerminal)("the REPL at a terminal", () => {
  test("streams an answer under its agent's name, then gives the footer", async () => {
    const repl = await openRepl();
    repl.type("ask cued go\r");
    await repl.sees(/● actor\nwaiting$/);
    repl.cue("go");
    await repl.sees(/● actor\nwaiting ended by go\n0 tokens in, 0 out · cost unknown · .*s\ntroupe>$/);
    repl.type(keys.ctrlD);
    expect(await repl.ended).toBe(0);
    expect(repl.emulator.modes.bracketedPasteMode).toBe(false);
  });

  test("keeps parallel members apart, and repeats nothing that they said", async () => {
    const repl = await openRepl();
    const votes = (prefix) =>
      ["ann", "bob"].map((name) => `● ${prefix}${name}\n${name} one, ${name} two.\nVERDICT: yes\n\n`).join("");
    const outcome = "CONSENSUS: yes (2 of 2, round 1)\nann: yes · bob: yes";
    expect(await repl.enter("ask panel go")).toBe(`${votes("")}● panel\n${outcome}`);
    expect(await repl.enter("ask nested go")).toBe(`● draft\nA draft.\n\n${votes("review/")}● review\n${outcome}`);
    expect(await repl.enter("ask debate go")).toBe(
      "● pro\nTabs.\n\n● con\nFine.\nAGREED\n\n● debate\nAgreed after 2 turns.",
    );
  });

  test("shows the others when the streaming member falls silent", async () => {
    const repl = await openRepl();
    repl.type("ask uneven go\r");
    await repl.sees(/● slow\nwaiting\n\n● quick\nVERDICT: yes/);
    repl.cue("go");
    await repl.sees(/● slow\nno more\nVERDICT: yes\n\n● uneven\nCONSENSUS/);
  });

  test("the result outranks the deltas", async () => {
    const repl = await openRepl();
    expect(await repl.enter("ask retrying go")).toBe("● actor\nwrong start\n  ↻ withdrawn, trying again\nright answer");
    expect(await repl.enter("ask revising go")).toBe("● actor\na preview\n  its answer in the end:\nthe authority");
    expect(await repl.enter("ask mirror go")).toBe('● actor\n"go"');
  });

  test("passes on no escape from a model, and uses no colour under NO_COLOR", async () => {
    const repl = await openRepl({ env: { NO_COLOR: "1" } });
    expect(await repl.enter("ask hostile go")).toBe("● actor\nabcde");
    expect(await repl.enter("ask broken go")).toMatch(/error \(provider_error, from broken\): It broke\.$/);
    expect(repl.raw()).not.toMatch(/\[2J|owned|\[[\d;]*m/);
  });

  test("Ctrl-C cancels the request or clears the line, and the REPL goes on", async () => {
    const repl = await openRepl();
    expect(repl.raw()).toContain("\x1b[1mtroupe> ");
    repl.type("ask cued never\r");
    await repl.sees(/waiting$/);
    repl.type(`stop cued\r${keys.ctrlC}`);
    await repl.sees(/Cancelled\.\ntroupe>$/);
    repl.type(`half a line${keys.ctrlC}`);
    await repl.sees(/half a line\^C\ntroupe>$/);
    expect(await repl.enter("status cued")).toMatch(/^cued +solo +idle +0 running/);
  });

  test("keeps what is typed while it works", async () => {
    const repl = await openRepl();
    repl.type("ask cued go\rask echo next\rask ec");
    await repl.sees(/waiting$/);
    repl.cue("go");
    await repl.sees(/ended by go.*echo: next.*troupe> ask ec$/s);
  });

  test("announces a finished tell above a wrapped line, and leaves that line and its cursor alone", async () => {
    const repl = await openRepl({ cols: 40 });
    await repl.enter("tell cued go");
    const words = "word-".repeat(15);
    repl.type(`ask echo ${words}AC${keys.left}`);
    await repl.sees(/AC$/);
    repl.cue("go");
    await repl.sees(
      new RegExp(`tell cued go\\n\\S+\\n✓ cued \\S+: waiting ended by go\\ntroupe> ask echo ${words}AC$`),
    );
    repl.type("B\r");
    await repl.sees(`\necho: ${words}ABC\n`);
  });

  test("completes commands, names, agents, tokens and files", async () => {
    const repl = await openRepl();
    expect(await repl.enter("as\tdesk/s\thi")).toBe("● sales\nfrom sales");
    await repl.enter("start line {strategy: switchboard, router: {backend: echo}, agents: [{name: a, backend: echo}]}");
    expect(await repl.enter("ask line/\thi")).toBe("● a\necho: hi");
    const token = await repl.enter("tell cued never");
    expect(await repl.enter("po\tcu\t\t")).toBe("pending");
    expect(repl.screen()).toContain(`poll cued ${token}`);
    repl.cue("notes.txt");
    expect(await repl.enter("attach no\t")).toContain("notes.txt: it is empty");
  });

  test("takes a paste, however long, as one prompt", async () => {
    const repl = await openRepl();
    await repl.enter("use mirror");
    repl.paste("one\n\texit\n");
    await repl.sees(/mirror> one↵\s+exit$/);
    expect(await repl.enter(`${keys.altEnter}three`)).toContain(JSON.stringify("one\n\texit\nthree"));
    const long = Array.from({ length: 200 }, (_, index) => `↵${index}`).join("\n");
    repl.paste(long);
    await repl.sees(/mirror> \[text 1: 200 lines\]$/);
    expect(await repl.enter("")).toContain(JSON.stringify(long));
    repl.paste('"""\nfenced\n"""\n');
    expect(await repl.enter("")).toBe('● actor\n"fenced"');
  });

  test("keeps a private history for the next session, without keys", async () => {
    const first = await openRepl();
    first.type('ask echo """\rtwo\rlines\r"""\r ask echo private\rstart k {agent: {apiKey: sk-1}}\r');
    first.type(keys.ctrlD);
    await first.ended;
    const file = join(first.cwd, ".local/state/troupe/history");
    expect(readFileSync(file, "utf8")).toBe('"ask echo\\ntwo\\nlines"\n');
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const second = await openRepl({ cwd: first.cwd });
    expect(await second.enter(keys.up)).toBe("● echo\necho: two\nlines");
  });

  test("asks inline for an approval, which what was typed ahead cannot give", async () => {
    const repl = await openRepl();
    repl.type("ask careful /data\ry\r");
    await repl.sees(/actor wants to call remove {"path":"\/data"}\nAllow\? .*\]$/);
    repl.type("maybe\r");
    await repl.sees(/maybe\nAllow\? .*\]$/);
    repl.type("n too risky\r");
    await repl.sees(/← denied\ndecision {"approve":false,"reason":"too risky"}/);
    repl.type("ask careful output\r");
    await repl.sees(/Its output .*:$/);
    repl.type('{"n": 1}\r');
    await repl.sees(/decision {"approve":true,"output":{"n":1}}/);
  });

  test("a tell's tool calls wait for approve or deny, or are asked about during a wait", async () => {
    const repl = await openRepl();
    repl.type("tell careful a\rtell careful b\rtell careful c\r");
    await repl.sees(/approve 1, or deny 1\ntroupe>$/);
    expect(await repl.enter("approvals")).toMatch(/^1 +careful \S+: actor wants to call remove {"path":"a"}$/);
    repl.type("approve 1\r");
    await repl.sees(/decision {"approve":true}.*approve 2, or deny 2\ntroupe>$/s);
    expect(await repl.enter("approve 1")).toContain("No tool call 1 is waiting");
    repl.type("deny 2 not today\rdrain careful\r");
    await repl.sees(/{"path":"c"}.*Allow\? [^\n]*$/s);
    repl.type("y\r");
    await repl.sees(/"reason":"not today"}\n\n● careful \S+\ndecision {"approve":true}\ntroupe>$/);
  });

  test("warns before it leaves a tell unfinished, and shows the results that were not read", async () => {
    const repl = await openRepl();
    const long = `${"long ".repeat(20)}end`;
    repl.type(`tell echo ${long}\r`);
    await repl.sees(/… \(inbox echo\)\ntroupe>$/);
    await repl.enter("tell cued never");
    expect(await repl.enter("exit")).toContain("1 tell not finished yet");
    repl.type("exit\r");
    expect(await repl.ended).toBe(0);
    expect(repl.screen()).toMatch(new RegExp(`\\necho: ${long}\\nerror: cued \\S+: It had not finished\\.$`));
  });

  test("leaves no child behind when the terminal hangs up", async () => {
    const repl = await openRepl();
    await repl.enter("tell parent go");
    const file = join(repl.cwd, "child.pid");
    const pid = await vi.waitUntil(() => existsSync(file) && Number(readFileSync(file, "utf8")), patiently);
    repl.child.destroy();
    await repl.ended;
    expect(() => process.kill(pid, 0)).toThrow("ESRCH");
  });
});
