import { chmodSync, closeSync, openSync, readdirSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { batchOf, config, killed, numbered } from "../../test/batch.ts";
import { jsonLines, serving, troupe } from "../../test/command.ts";
import { hasTerminal, openTerminal } from "../../test/terminal.ts";

const answers = (prompts) => prompts.map((prompt) => `a(${prompt})`);
const texts = (rows) => rows.map(({ text, error }) => text ?? error.code);
const stored = ["-c", config, "--store", "troupe.db"];

test("writes results in input order, failures included, and leaves nothing else behind", async () => {
  const batch = batchOf(["first", "fail refused", "risky"]);
  const { code, stdout, stderr } = await batch.run();
  expect(batch.rows()).toMatchObject([
    { line: 1, prompt: "first", status: "completed", text: "a(first)", cost: { total: "0.01" } },
    { line: 2, prompt: "fail refused", status: "failed", error: { code: "refused", message: "It broke." } },
    { line: 3, text: "a(risky) false" },
  ]);
  expect(stderr).toMatch(/error \(refused\): in\.txt:2: It broke.*3 lines: 2 answered, 1 failed · \$0\.02/s);
  expect(stderr).toContain("Denied a's call of remove");
  expect([code, stdout, readdirSync(batch.cwd).sort()]).toEqual([1, "", ["calls.log", "in.txt", "out"]]);
});

test.each([
  ["one", [], 8],
  ["one", ["--concurrency", "3"], 3],
  ["wide", [], 20],
  ["limited", [], 12],
  ["narrow", [], 2],
])("fills %s %j with %d lines, and overloads nothing", async (name, flags, places) => {
  const prompts = numbered(40, "slow");
  const batch = batchOf(prompts, { name });
  const { ended } = batch.start(...flags);
  await batch.until(() => batch.calls().length >= places);
  batch.write("go");
  expect((await ended).code).toBe(0);
  expect(Math.max(...batch.calls().map(({ running }) => running))).toBe(places);
  expect(texts(batch.rows())).toEqual(answers(prompts));
});

describe("run again", () => {
  test("after a kill, with no store, it asks only the slow line that held the others back", async () => {
    const prompts = ["first", "slow", ...numbered(300)];
    const batch = batchOf(prompts);
    const running = batch.start();
    await batch.until(() => batch.read("out.troupe-work").match(/"p\d+"/g)?.length === 300);
    expect(await batch.run()).toMatchObject({ code: 2, stderr: expect.stringContaining("another troupe batch") });
    await killed(running);
    expect(texts(batch.rows())).toEqual(["a(first)"]);

    batch.write("go");
    expect((await batch.run()).stderr).toContain("302 lines (301 from an earlier run)");
    expect(batch.asked().slice(302)).toEqual(["slow"]);
    expect(texts(batch.rows())).toEqual(answers(prompts));
  });

  test.each([
    ["out", "link"],
    ["link", "out"],
  ])("begun as %s, it goes on as %s", async (begun, resumed) => {
    const batch = batchOf(["slow", "quick"], { out: [] });
    symlinkSync("out", join(batch.cwd, "link"));
    const running = batch.start("-o", begun);
    await batch.until(() => (batch.read("out.troupe-work") + batch.read("link.troupe-work")).includes("a(quick)"));
    expect((await batch.run("-o", resumed)).stderr).toContain("another troupe batch");
    await killed(running);

    batch.write("go");
    await batch.run("-o", resumed);
    expect(batch.asked().sort()).toEqual(["quick", "slow", "slow"]);
    expect(texts(batch.rows())).toEqual(answers(["slow", "quick"]));
  });

  test("to standard output, it prints every line and asks what is left, and then forgets the run", async () => {
    const batch = batchOf(["first", "slow", "last"], { out: [] });
    const running = batch.start("--concurrency", "1");
    await batch.until(() => batch.calls().length === 2);
    await killed(running);
    batch.write("go");
    expect(texts(jsonLines((await batch.run()).stdout))).toEqual(answers(["first", "slow", "last"]));
    expect(batch.asked()).toEqual(["first", "slow", "slow", "last"]);
    expect(readdirSync(join(batch.cwd, ".local/state/troupe/batches"))).toEqual([]);
  });

  test.each([
    ["SIGKILL", null],
    ["SIGINT", 130],
  ])("after %s, with a store, no finished step of an unfinished line is repeated", async (signal, code) => {
    const prompts = numbered(4, "slow");
    const batch = batchOf(prompts, { name: "steps", place: stored });
    const running = batch.start();
    await batch.until(() => batch.calls().length === 8);
    expect((await killed(running, signal)).code).toBe(code);
    expect(batch.rows()).toEqual([]);

    batch.write("go");
    batch.write("in.txt", ["new", ...prompts].join("\n"));
    expect((await batch.run()).code).toBe(0);
    const firstSteps = batch.calls().filter(({ name }) => name === "a");
    expect(firstSteps.map(({ text }) => text)).toEqual([...prompts, "new"]);
    expect(texts(batch.rows())).toEqual(["new", ...prompts].map((prompt) => `b(a(${prompt}))`));
  });

  test("through a server, a killed batch's lines still get their answers", async () => {
    const batch = batchOf(["first", "slow"], { place: [] });
    batch.place.push("--url", (await serving(["-c", config], { cwd: batch.cwd })).url);
    const running = batch.start();
    await batch.until(() => batch.calls().length === 2 && batch.read("out") !== "");
    await killed(running);
    batch.write("go");
    expect((await batch.run()).code).toBe(0);
    expect(texts(batch.rows())).toEqual(answers(["first", "slow"]));
  });

  test.each([
    ["in mid-line", (text) => text.slice(0, -30), ["p3"]],
    ["before its newline", (text) => text.slice(0, -1), []],
    ["with zeros", (text) => `${text}\0\0\0`, []],
    ["not at all, but saved by an editor", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}\r\n`, []],
  ])("it mends an output that was cut %s", async (_, damage, redone) => {
    const batch = batchOf(numbered(3));
    await batch.run();
    batch.write("out", damage(batch.read("out")));
    batch.write("in.txt", numbered(4).join("\n"));
    expect((await batch.run()).code).toBe(0);
    expect(batch.asked().slice(3)).toEqual([...redone, "p4"]);
    expect(texts(jsonLines(batch.read("out").trim()))).toEqual(answers(numbered(4)));
  });

  test("on an edited input, answers follow their prompts, and none is lost", async () => {
    const batch = batchOf(["kept", "edited", "twice", "moved", "twice"]);
    await batch.run();
    const before = batch.rows();
    const prompts = ["kept", "moved", "new", "twice", "twice", "twice"];
    batch.write("in.txt", prompts.join("\n"));
    expect((await batch.run()).stderr).toContain("Moved 1 earlier answer to out.old");
    expect(batch.asked().slice(5)).toEqual(["new", "twice"]);
    expect(batch.rows().map(({ line, text }) => [line, text])).toEqual(
      answers(prompts).map((text, at) => [at + 1, text]),
    );
    expect(new Set(batch.rows().map(({ token }) => token)).size).toBe(6);
    expect(jsonLines(batch.read("out.old"))).toEqual([before[1]]);
  });

  test("lines that share an id are each asked, once, with a warning", async () => {
    const lines = ["x", "y", "x"].map((prompt) => JSON.stringify({ id: "same", prompt }));
    const batch = batchOf(lines, { place: stored });
    expect((await batch.run()).stderr).toContain('in.txt:2: the id "same" is on an earlier line too');
    await batch.run();
    expect(batch.asked()).toEqual(["x", "y", "x"]);
    expect(texts(batch.rows())).toEqual(answers(["x", "y", "x"]));
    batch.write("in.txt", lines[1]);
    await batch.run();
    expect([batch.asked().length, texts(batch.rows())]).toEqual([3, ["a(y)"]]);
  });

  test("old answers stay out of someone else's file, and are as private as the output", async () => {
    const batch = batchOf(["a"]);
    await batch.run();
    chmodSync(join(batch.cwd, "out"), 0o600);
    batch.write("out.old", "my notes");
    batch.write("in.txt", "b");
    expect((await batch.run()).stderr).toContain("to out.old2");
    expect([batch.read("out.old"), texts(jsonLines(batch.read("out.old2")))]).toEqual(["my notes", ["a(a)"]]);
    expect(statSync(join(batch.cwd, "out.old2")).mode & 0o777).toBe(0o600);
  });

  test("an empty pipe leaves the output as it is", async () => {
    const batch = batchOf(["a"]);
    await batch.run();
    const ended = await troupe(["batch", "one", "-", "-c", config, "-o", "out"], { cwd: batch.cwd });
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining("standard input has no prompts") });
    expect(texts(batch.rows())).toEqual(["a(a)"]);
  });

  test.each(["deleted", "saved by an editor"])("no answer is lost if the output is %s meanwhile", async (how) => {
    const batch = batchOf(["first", "slow"]);
    const { ended } = batch.start();
    await batch.until(() => batch.read("out") !== "");
    const seen = batch.read("out");
    rmSync(join(batch.cwd, "out"));
    if (how !== "deleted") batch.write("out", seen);
    batch.write("go");
    expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining("moved or replaced") });
    expect((await batch.run()).code).toBe(0);
    expect([batch.asked(), texts(batch.rows())]).toEqual([["first", "slow"], answers(["first", "slow"])]);
  });

  test("a failure that may pass is tried again, and any other only on request", async () => {
    const prompts = ["fail refused", "fail rate_limited", "fine"];
    const batch = batchOf(prompts, { place: stored });
    await batch.run();
    batch.write("mended");
    expect(await batch.run()).toMatchObject({ code: 1, stderr: expect.stringContaining("--retry-failed") });
    expect(texts(batch.rows())).toEqual(["refused", ...answers(prompts.slice(1))]);
    expect((await batch.run("--retry-failed")).code).toBe(0);
    expect(batch.asked().slice(3)).toEqual(["fail rate_limited", "fail refused"]);
    expect(texts(batch.rows())).toEqual(answers(prompts));
  });

  test.each(["quota", "provider_error no model"])("it stops at %s, and goes on when that is mended", async (fault) => {
    const prompts = numbered(100, `fail ${fault} `);
    const batch = batchOf(prompts, { place: stored });
    expect(await batch.run()).toMatchObject({ code: 1, stderr: expect.stringContaining("20 lines in a row failed") });
    expect(batch.calls().length).toBeLessThan(40);
    batch.write("mended");
    expect((await batch.run()).code).toBe(0);
    expect(texts(batch.rows())).toEqual(answers(prompts));
  });

  test("with --restart, or without its output, it asks anew though the store has the answers", async () => {
    const batch = batchOf(["a"], { place: stored });
    await batch.run();
    await batch.run("--restart");
    rmSync(join(batch.cwd, "out"));
    await batch.run();
    expect([batch.asked(), texts(batch.rows())]).toEqual([["a", "a", "a"], ["a(a)"]]);
  });

  test.each(["my notes", '{"line": 1}\n', '{"line":12,"note":"mine"}'])("it never writes over %j", async (content) => {
    const batch = batchOf(["a"]);
    batch.write("out", content);
    expect(await batch.run("--restart")).toMatchObject({ code: 2, stderr: expect.stringContaining("out:1: ") });
    expect([batch.read("out"), batch.calls()]).toEqual([content, []]);
  });
});

test("it refuses to print into its own input", async () => {
  const { cwd, read } = batchOf(["a"]);
  const stdout = openSync(join(cwd, "in.txt"), "a");
  const { code } = await troupe(["batch", "one", "in.txt", "-c", config], { cwd, stdout });
  closeSync(stdout);
  expect([code, read("in.txt")]).toEqual([2, "a\n"]);
});

test.skipIf(!hasTerminal)("at a terminal, a bar shows the cost and the time left", async () => {
  const { cwd, write } = batchOf(["a", "b", "c", "slow"]);
  const terminal = openTerminal(["batch", "one", "in.txt", "-o", "out", "-c", config], { cwd });
  await terminal.sees(/█{15}░{5} 3\/4 · \$0\.03 · [\d.]+ s left/);
  write("go");
  expect(await terminal.ended).toBe(0);
  expect(terminal.screen()).toMatch(/^4 lines: 4 answered, 0 failed · \$0\.04 · [^\n]+$/);
});
