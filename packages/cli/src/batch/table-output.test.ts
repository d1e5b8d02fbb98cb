import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { expect, test } from "vitest";
import { batchOf, killed } from "../../test/batch.ts";

function tableBatch(input, { out = "out.csv", ...options } = {}) {
  const batch = batchOf(input, { file: "in.csv", out: ["-o", out], ...options });
  return { ...batch, table: (delimiter = ",") => parse(batch.read(out), { bom: true, delimiter }) };
}

test("keeps the input's columns and delimiter, and adds its own under unused names", async () => {
  const batch = tableBatch([
    "Tickets",
    "Answer;Prompt;;n;n",
    '007;"é;\nb";x;1.10',
    "2;fail provider_error;;;",
    "3;;;;",
  ]);
  expect(await batch.run()).toMatchObject({ code: 1, stderr: expect.stringContaining("in.csv, row 4: It broke") });
  expect(batch.read("out.csv")).toMatch(/^\ufeffAnswer;Prompt;;n;n;answer_2;error\r\n007;"é;\nb";x;1.10;;/);
  expect(batch.table(";").slice(1)).toEqual([
    ["007", "é;\nb", "x", "1.10", "", "a(é;\nb)", ""],
    ["2", "fail provider_error", "", "", "", "", expect.stringMatching(/^provider_error: .*It broke/)],
    ["3", "", "", "", "", "", 'invalid_input: the "prompt" cell is empty.'],
  ]);
});

test("gives a column to each key of JSON Lines and to each parsed field, whichever row has it first", async () => {
  const answers = [
    { team: "ops", answer: -5 },
    { "=x": null, tags: ["a"], constructor: true },
  ];
  const lines = answers.map((answer, index) =>
    JSON.stringify({ prompt: JSON.stringify(answer), ...(index && { team: "z" }) }),
  );
  const batch = tableBatch(lines, { file: "in.jsonl", name: "typed", out: "out.tsv" });
  expect(await batch.run("-q")).toMatchObject({ code: 0, stderr: "" });
  const [first, second] = answers.map((answer) => JSON.stringify(answer));
  expect(batch.table("\t")).toEqual([
    ["prompt", "team", "answer", "team_2", "parsed_answer", "'=x", "tags", "constructor", "error"],
    [first, "", first, "ops", "-5", "", "", "", ""],
    [second, "z", second, "", "", "", '["a"]', "true", ""],
  ]);
});

test("a vote's verdict gets a column", async () => {
  const batch = tableBatch(["Ship it?"], { file: "in.txt", name: "vote" });
  expect((await batch.run()).stderr).not.toMatch(/agreement|this run|apostrophe/);
  expect(batch.table()).toEqual([
    ["prompt", "verdict", "answer", "error"],
    ["Ship it?", "yes", expect.stringContaining("CONSENSUS"), ""],
  ]);
});

test("the summary counts rows without agreement, also reused ones, whose cost it leaves out", async () => {
  const batch = tableBatch(["same", "zebra"], { file: "in.txt", name: "vote", place: ["-c", "vote.mjs"] });
  batch.write(
    "vote.mjs",
    `const voter = (name) => ({ name, backend: "echo", transform: (text) => "VERDICT: " + (text.includes("zebra") ? name : "yes") });
     export default { ensembles: { vote: { strategy: "consensus", verdicts: ["yes", "no"], rounds: 1, agents: ["yes", "no"].map(voter) } } };`,
  );
  expect((await batch.run()).stderr).toContain("2 lines: 2 answered (1 without agreement), 0 failed");
  expect(batch.table().map((row) => row[1])).toEqual(["verdict", "yes", ""]);
  expect((await batch.run()).stderr).toContain("2 answered (1 without agreement), 0 failed · $0 in this run");
});

test("no cell or header can become a formula, and negative numbers stay numbers", async () => {
  const formulas = ["=1+1", "+A1", "@SUM(A1)", "-1+1", "-A1", "- item", "\t=1", "\n=1", " =1", "\u200b=1", "＝1"];
  const harmless = ["-5", "-1,200.50", "-1e-3", "-2%", "a=1", "007"];
  const rows = [...formulas, ...harmless].map((text) => `"${text}","${text}"`);
  const batch = tableBatch(["prompt,=cmd", ...rows], { name: "said" });
  expect((await batch.run()).stderr).toContain(`${3 * formulas.length + 1} cells in out.csv got a leading apostrophe`);
  const [header, ...written] = batch.table();
  expect(header).toEqual(["prompt", "'=cmd", "answer", "error"]);
  expect(written.map((row) => row.slice(1, 3))).toEqual([
    ...formulas.map((text) => [`'${text}`, `'${text.trim()}`]),
    ...harmless.map((text) => [text, text]),
  ]);
});

test("cuts a cell to Excel's limit, says so, and keeps the whole answer", async () => {
  const prompt = "x".repeat(32_766);
  const batch = tableBatch(["prompt", prompt]);
  expect((await batch.run()).stderr).toContain("32,767 characters");
  expect(batch.table()[1]).toEqual([prompt, `a(${prompt.slice(2)}…`, ""]);
  expect(JSON.parse(batch.read("out.csv.troupe/results.jsonl")).text).toBe(`a(${prompt})`);
});

test("a kill leaves a whole table, and the next run asks only what is left", async () => {
  const batch = tableBatch(["prompt,note", "first,1", "slow,2", "third,3"]);
  const run = batch.start();
  await batch.until(() => batch.read("out.csv").includes("a(first)") && batch.asked().length === 3);
  expect(await batch.run()).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("out.csv: another troupe batch"),
  });
  await killed(run);
  expect(batch.table().slice(1)).toEqual([["first", "1", "a(first)", ""]]);

  batch.write("go");
  batch.write("in.csv", "prompt,note\nthird,changed\nfirst,1\nslow,2\n");
  expect((await batch.run()).code).toBe(0);
  expect(batch.table().slice(1)).toEqual([
    ["third", "changed", "a(third)", ""],
    ["first", "1", "a(first)", ""],
    ["slow", "2", "a(slow)", ""],
  ]);
  expect(batch.asked().sort()).toEqual(["first", "slow", "slow", "third"]);
  expect(readdirSync(batch.cwd).filter((name) => name.startsWith("out"))).toEqual(["out.csv", "out.csv.troupe"]);
});

test("a later run retries failures, keeps a table that was edited, and starts afresh if it was deleted", async () => {
  const batch = tableBatch(["prompt", "a", "fail quota"]);
  await batch.run();
  batch.write("mended");
  batch.write("out.csv", "my notes");
  expect(await batch.run()).toMatchObject({ code: 0, stderr: expect.stringContaining("out.edited.csv") });
  expect([batch.read("out.edited.csv"), batch.table()[2][1]]).toEqual(["my notes", "a(fail quota)"]);
  expect(batch.asked()).toHaveLength(3);
  rmSync(join(batch.cwd, "out.csv"));
  await batch.run();
  expect(batch.asked()).toHaveLength(5);
});

test.each([
  ["in.csv", "is the input"],
  ["other.csv", "it has content"],
])("refuses to write over %s", async (out, message) => {
  const batch = tableBatch(["prompt", "a"], { out });
  batch.write("other.csv", "prompt\na\n");
  expect(await batch.run("--restart")).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect([readdirSync(batch.cwd), batch.read(out)]).toEqual([["in.csv", "other.csv"], "prompt\na\n"]);
});
