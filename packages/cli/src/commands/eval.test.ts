// biome-ignore-all lint/suspicious/noTemplateCurlyInString: they are variables of a config
import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { config as batchConfig, batchOf, killed } from "../../test/batch.ts";
import { folderWith, launch, patiently, serving, troupe } from "../../test/command.ts";
import { hasTerminal, openTerminal } from "../../test/terminal.ts";

const backend = readFileSync(new URL("../../test/eval-backend.mjs", import.meta.url), "utf8");
const config = `
agents: { base: { backend: { module: ./backend.mjs } } }
ensembles:
  one: { agent: { use: base, model: "\${MODEL:-a}" } }
  judge: { agent: { use: base, model: judge } }
  panel:
    strategy: consensus
    threshold: plurality
    dispatch: fewest
    agents: [{ name: a, use: base, model: a }, { name: b, use: base, model: b }, { name: c, use: base, model: c }]
`;

const jsonl = (prompts, expected = 1) => prompts.map((prompt) => `${JSON.stringify({ prompt, expected })}\n`).join("");
const six = ["q1", "q2 a=2", "q3 b=2", "q4 c=2", "q5 a=2 b=2", "q6"];

function folderOf(prompts) {
  const files = { "troupe.yaml": config, "backend.mjs": `import "./part.mjs";\n${backend}`, "part.mjs": "" };
  const cwd = folderWith({ ...files, "cases.jsonl": jsonl(prompts) });
  const read = (path) => (existsSync(join(cwd, path)) ? readFileSync(join(cwd, path), "utf8") : "");
  const run = (line, env) => troupe(["eval", ...line.split(" ")], { cwd, env });
  return {
    cwd,
    read,
    run,
    json: async (line, env) => JSON.parse((await run(`${line} --json`, env)).stdout),
    write: (path, content = "") => writeFileSync(join(cwd, path), content),
    calls: () => read("calls.log").split("\n").filter(Boolean),
  };
}

test("it shows the scores, what they mean, what went wrong, and a cheaper config that runs", async () => {
  const { run, json, read } = folderOf(six);
  const { code, stdout } = await run("panel cases.jsonl --ask-all --report out/report.html");
  expect(code).toBe(0);
  expect(stdout).toMatch(/^panel +83\.3% +43\.6–97\.0 +\$30\.00 +3\.0 /m);
  expect(stdout).toMatch(/^ {2}a +66\.7% .* \$10\.00 +1\.0 /m);
  expect(stdout).toContain("6 cases are too few to tell");
  expect(stdout).toMatch(/^5 +q5 a=2 b=2 +1 +2 +c$/m);
  expect(read("out/report.html")).toContain("q5 a=2 b=2");

  const { alternative, yaml } = (await json("panel cases.jsonl --ask-all --save cheaper.yaml")).recommendation;
  expect(stdout.endsWith(`# The config for ${alternative.label}. --save FILE writes it to a file.\n${yaml}`)).toBe(
    true,
  );
  expect(read("cheaper.yaml")).toBe(yaml);
  const { accuracy, cost } = alternative;
  expect(await json("panel-cheaper cases.jsonl -c cheaper.yaml")).toMatchObject({ accuracy, cost });
});

test("--min-accuracy recommends the cheapest row whose interval starts above it, and saves no other", async () => {
  // Each member alone gets 16 of 20 right, an interval from 58%. The three together get all, an interval from 84%.
  const prompts = Array.from({ length: 20 }, (_, at) => `q${at} ${["a=2", "b=2", "c=2", "", ""][at % 5]}`);
  const { run, json, read } = folderOf(prompts);
  const line = "panel cases.jsonl --ask-all --min-accuracy";
  expect((await json(`${line} 50%`)).target.alternative.label).toBe("a alone");
  const { stdout } = await run(`${line} 80% --save target.yaml`);
  expect(stdout).toMatch(/^The cheapest panel whose interval starts above 80\.0%: \w \+ /m);
  expect(stdout.endsWith(`to a file.\n${read("target.yaml")}`)).toBe(true);
  expect(await json("panel-cheaper cases.jsonl -c target.yaml")).toMatchObject({ accuracy: 1, calls: 48 });
  expect(await run(`${line} 90% --save none.yaml`)).toEqual({
    code: 1,
    stdout: expect.stringContaining("There is no panel whose interval starts above 90.0%"),
    stderr: expect.stringContaining("none.yaml was not written"),
  });
  expect(read("none.yaml")).toBe("");
});

test("a table's cases are named by row, and each fault of a label is told once, before asking", async () => {
  const { cwd, run, write, calls } = folderOf([]);
  write("troupe.yaml", config.replace("    dispatch: fewest\n", '    verdicts: ["1", "2"]\n'));
  const table = (label) => `prompt,expected\n"q1\n\nmore",1\nq2 slow,${label}\n`;
  write("cases.csv", table(""));
  const { code, stderr } = await run("panel cases.csv");
  expect([code, stderr.trim().split("\n")]).toEqual([
    2,
    [expect.stringContaining('cases.csv, row 3: the "expected" cell is empty. Fill it in, or delete the row.')],
  ]);
  expect(calls()).toEqual([]);

  write("cases.csv", table("7"));
  const { child, ended } = launch(["eval", "panel", "cases.csv"], { cwd });
  let early = "";
  child.stderr.on("data", (text) => {
    early += text;
  });
  await vi.waitUntil(() => early.includes('row 3 ("7"), the expected answer is none of the verdicts'), patiently);
  write("go");
  const { stdout } = await ended;
  expect(stdout).toMatch(/^row 3 +q2 slow +7 /m);
  expect(stdout).not.toContain("none of the verdicts");
});

test("several names give a list, a paired comparison, and columns of their own", async () => {
  const { run, json, write, read } = folderOf([]);
  write("cases.csv", "Topic;Expected\r\nq1;1\r\nq2 a==1+1;1\r\n");
  const line = "one panel cases.csv --template {{topic}}";
  expect(await json(line)).toMatchObject([
    { name: "one", accuracy: 0.5, members: [] },
    { name: "panel", accuracy: 1 },
  ]);
  const { stdout } = await run(`${line} --out out.csv`);
  expect(stdout).toContain("too few to tell whether panel is more or less accurate than one");
  expect(stdout).toMatch(/^ {2}c .* only 1 of 2 cases$/m);
  expect(read("out.csv").split("\r\n")[2]).toBe("q2 a==1+1;1;'=1+1;false;;1;true;'=1+1;1;1;");
  expect((await run(`${line} --out out.csv`)).code).toBe(0);
});

test("a default vote scores every member, against the column that --expected names", async () => {
  const { json, write, calls } = folderOf([]);
  write("troupe.yaml", config.replace("    dispatch: fewest\n", ""));
  write("cases.csv", "Prompt,Right Label\nq1,1\nq2 c=2,1\n");
  const { members } = await json("panel cases.csv --expected right_label");
  expect(members.map(({ accuracy, askedEveryCase }) => askedEveryCase && accuracy)).toEqual([1, 1, 0.5]);
  await json("panel cases.csv --expected right_label --ask-all");
  expect(calls()).toHaveLength(6);
});

test("models' text cannot control the terminal, or reverse an answer in the report", async () => {
  const { run, read } = folderOf(["q1 a=\x1b]0;x\x07\x9b2J\u202eevil"]);
  for (const line of ["one cases.jsonl", "one cases.jsonl --json"]) {
    const { stdout } = await run(line);
    expect(stdout).toContain("evil");
    expect([..."\x1b\x07\x9b\u202e"].filter((control) => stdout.includes(control))).toEqual([]);
  }
  await run("one cases.jsonl --report a.html");
  expect(read("a.html")).toContain("\\u202eevil</code>");
});

test("--min-accuracy decides the exit code, and without it a failed request does", async () => {
  const { run } = folderOf(["q1", "q2", "q3", "q4 a=!refused"]);
  expect(await run("one cases.jsonl")).toMatchObject({ code: 1, stdout: expect.stringContaining("1 failed") });
  expect((await run("one cases.jsonl --min-accuracy 75%")).code).toBe(0);
  const stderr = expect.stringContaining("one scored 75.0% (3 of 4), below --min-accuracy 0.76");
  expect(await run("one cases.jsonl --min-accuracy 0.76")).toMatchObject({ code: 3, stderr });
});

test.each([
  ["one bad.jsonl", /bad\.jsonl:2: there is no "expected".*\nbad\.jsonl:3: this is not JSON/],
  ["one empty.jsonl", /empty\.jsonl:1: "expected" is empty/],
  ["cases.jsonl one", /troupe eval one cases\.jsonl/],
  ["cases.jsonl", /Name an ensemble/],
  ["one onne cases.jsonl", /There are: /],
  ["one cases.jsonl --judge nobody", /nobody/],
  ["one cases.jsonl --grader exact", /value, contains, pattern or a file/],
  ["one cases.jsonl --grader part.mjs", /must export a function/],
  ["one cases.jsonl --min-accuracy 90", /0\.9, or 90%/],
  ["one cases.jsonl --report cases.jsonl", /\.html/],
  ["one cases.jsonl --report cases.jsonl/a.html", /Cannot write/],
  ["one cases.jsonl --out mine.csv", /holds something other/],
  ["one cases.jsonl --out marked.csv", /holds something other/],
  ["panel cases.jsonl --save troupe.yaml", /troupe\.yaml is there already/],
  ["panel cases.jsonl --save a.txt", /\.yaml file/],
  ["one panel cases.jsonl --save a.yaml", /name one ensemble/],
  ["one mine.csv --template {{my}}", /--expected NAME/],
])("%s is refused before anything is paid for", async (line, message) => {
  const { run, write, calls } = folderOf(six);
  write("bad.jsonl", `${jsonl(["q1"])}{"prompt": "q2", "answer": 1}\n{"prompt\n`);
  write("empty.jsonl", jsonl(["q1"], " "));
  write("mine.csv", "my,notes\n");
  write("marked.csv", "\ufeffquestion,answer,correct\r\n6 times 7,42,yes\r\n");
  expect(await run(line)).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(message) });
  expect(calls()).toEqual([]);
});

describe("running it again", () => {
  test.each([
    ["SIGKILL", null],
    ["SIGINT", 130],
  ])("after %s it asks only what was under way", async (signal, code) => {
    const { cwd, json, write, calls } = folderOf(["q1", "q1", "q2 slow", "q3"]);
    const running = launch(["eval", "one", "cases.jsonl", "--concurrency", "1"], { cwd });
    await vi.waitUntil(() => calls().length === 3, patiently);
    expect(await killed(running, signal)).toMatchObject({ code, stdout: "" });
    const evals = join(cwd, ".local/state/troupe/evals");
    appendFileSync(join(evals, readdirSync(evals)[0], "answers-1.jsonl"), '{"key":"cut sho');
    write("go");
    expect(await json("one cases.jsonl")).toMatchObject({ cases: 4, accuracy: 1, cost: { total: "0.04" } });
    await json("one cases.jsonl");
    expect(calls().slice(3)).toEqual(["a q2", "a q3"]);
  });

  test("with a store, a killed case goes on from its last step", async () => {
    const { cwd, calls, until, write } = batchOf(jsonl(["slow"], "b(a(slow))"), { file: "cases.jsonl" });
    const args = ["eval", "steps", "cases.jsonl", "-c", batchConfig, "--store", "a.db", "--min-accuracy", "1"];
    const running = launch(args, { cwd });
    await until(() => calls().length === 2);
    await killed(running);
    write("go");
    expect((await troupe(args, { cwd })).code).toBe(0);
    expect(calls().map(({ name }) => name)).toEqual(["a", "b", "b"]);
  });

  test("another expected answer, grader or ensemble in the config costs nothing", async () => {
    const { json, write, calls } = folderOf(["q1", "q2 a=2", "q3 a=2"]);
    expect((await json("one cases.jsonl")).correct).toBe(1);
    write("cases.jsonl", jsonl(["q3 a=2", "q2 a=2", "q1"], 2));
    write("troupe.yaml", `${config}  more: { agent: { backend: echo } }\n`);
    write("grader.ts", "export default ({ answer }: { answer: string }) => Number(answer) > 0;");
    expect((await json("one cases.jsonl")).correct).toBe(2);
    expect((await json("one cases.jsonl --grader grader.ts")).correct).toBe(3);
    expect(calls()).toHaveLength(3);
    for (const _ of ["paid", "saved"])
      expect((await json("one cases.jsonl --judge judge")).grading).toMatchObject({ cost: { total: "0.03" } });
    expect(calls()).toHaveLength(6);
  });

  test.each([
    ["a prompt", { "cases.jsonl": jsonl(["q1 again"]) }],
    ["a template", { "troupe.yaml": config.replace("base: {", "base: { instructions: Hi,") }],
    ["a variable", {}, { MODEL: "b" }],
    ["a file that a module imports", { "part.mjs": "// edited" }],
    ["the context", {}, {}, ' --context {"plan":"pro"}'],
    ["nothing but --restart", {}, {}, " --restart"],
  ])("a change of %s asks again, even with a store", async (_, files, env, flags = "") => {
    const { run, write, calls } = folderOf(["q1"]);
    await run("one cases.jsonl --store a.db");
    for (const [name, content] of Object.entries(files)) write(name, content);
    await run(`one cases.jsonl --store a.db${flags}`, env);
    expect(calls()).toHaveLength(2);
  });

  test("a failure that may pass is asked again, and any other only on request", async () => {
    const { json, write } = folderOf(["q1 a=!quota", "q2 a=!refused"]);
    expect((await json("one cases.jsonl")).failed).toBe(2);
    write("mended");
    expect((await json("one cases.jsonl")).failed).toBe(1);
    expect((await json("one cases.jsonl --retry-failed")).failed).toBe(0);
  });

  test("it stops at an outage, with no score", async () => {
    const { run, calls } = folderOf(Array.from({ length: 100 }, (_, at) => `q${at} a=!quota`));
    expect(await run("one cases.jsonl")).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining("in a row") });
    expect(calls().length).toBeLessThan(40);
  });

  test("one cap covers all the names, never passes as a full run, and the next run goes on", async () => {
    const { run, calls } = folderOf(six);
    const line = "one panel cases.jsonl --max-cost 0.1 --min-accuracy 0 --json";
    const { code, stdout } = await run(line);
    expect([code, JSON.parse(stdout).map(({ skipped }) => skipped)]).toEqual([1, [0, 4]]);
    expect((await run(line.replace("0.1", "1"))).code).toBe(0);
    expect(calls()).toHaveLength(6 + 14);
  });

  test("a server's answers are reused only with --resume, since its config cannot be seen", async () => {
    const { cwd, json, calls } = folderOf(six);
    const line = `panel cases.jsonl --url ${(await serving([], { cwd })).url}`;
    const { members } = await json(line);
    expect(members.map(({ correct, cases }) => [correct, cases])).toEqual([
      [4, 6],
      [4, 6],
      [2, 2],
    ]);
    await json(`${line} --resume`);
    expect(calls()).toHaveLength(14);
    await json(line);
    expect(calls()).toHaveLength(28);
  });
});

test.skipIf(!hasTerminal)("at a terminal, a bar shows the progress and the cost", async () => {
  const { cwd, write } = folderOf(["q1", "q2", "q3", "q4 slow"]);
  const terminal = openTerminal(["eval", "one", "cases.jsonl"], { cwd });
  await terminal.sees(/█{15}░{5} 3\/4 · \$0\.03/);
  write("go");
  expect(await terminal.ended).toBe(0);
  expect(terminal.screen()).toContain("one got 4 of 4 cases right");
});
