import { readdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { batchOf, config, numbered } from "../../test/batch.ts";
import { folderWith, jsonLines, troupe } from "../../test/command.ts";
import { openInput } from "./input.ts";

async function read(content, { file = "in.csv", ...options } = {}) {
  const warnings = new Set();
  const context = { screen: { warn: (text) => warnings.add(text) }, signal: new AbortController().signal };
  const input = await openInput(join(folderWith({ [file]: content }), file), options, context);
  const items = [];
  for await (const item of input.items()) items.push(item);
  const prompts = items.map(({ prompt, problem }) => prompt ?? { problem });
  return { ...input, items, prompts, warnings: [...warnings] };
}

const plain = 'id,prompt\n007,"Café, €5"\n1.10,"Say ""hi""\n;twice"\n';
const withDelimiter = (to) => `id${to}prompt\n007${to}Café, €5\n1.10${to}"Say ""hi""\n;twice"\n`;
const windows1252 = (text) => Buffer.from(text.replace("€", "\x80"), "latin1");

describe("a table reads the same with", () => {
  test.each(
    Object.entries({
      commas: plain,
      semicolons: withDelimiter(";"),
      tabs: withDelimiter("\t"),
      "a sep= line": `sep=^\n${withDelimiter("^")}`,
      "a byte-order mark and CRLF": `\ufeff${plain.replaceAll("\n", "\r\n")}`,
      "CR alone": plain.replaceAll("\n", "\r"),
      "no last line end": plain.trimEnd(),
      "UTF-16 with a mark": Buffer.from(`\ufeff${withDelimiter("\t")}`, "utf16le"),
      "UTF-16 without one": Buffer.from(plain, "utf16le").swap16(),
      "Windows-1252": windows1252(withDelimiter(";")),
      "a title and empty rows": `"Tickets, May";\nBy: me, myself\n;\n\n${withDelimiter(";")};\n \n`,
      "a title that is the word Prompt": `Prompt,\n${plain}`,
      "headers in any case, with spaces": plain.replace("id,prompt", ' ID ,"PROMPT\u00a0"'),
      "empty columns": ',id,,prompt,\n,007,,"Café, €5",\n,1.10,,"Say ""hi""\n;twice",,,\n',
      "short rows, and a repeated name that is not used": plain.replace("prompt", "prompt,note,Note"),
      "a line break in a header": plain.replace("prompt", 'prompt,"second\nopinion"'),
      "spaces around quoted cells": 'id, prompt\n007, "Café, €5"  \n"1.10" , "Say ""hi""\n;twice"\n',
      "a repeated header": plain.replace("1.10", "id,prompt\n1.10"),
      "a code fence": `\`\`\`csv\n${plain}\`\`\`\n`,
    }),
  )("%s", async (_, content) => {
    const { items, total } = await read(content);
    expect(items.map(({ id, prompt }) => [id, prompt])).toEqual([
      ["007", "Café, €5"],
      ["1.10", 'Say "hi"\n;twice'],
    ]);
    expect(total).toBe(2);
  });
});

test("a row has the number of its first line, and all its cells", async () => {
  const { items, table, warnings } = await read('Title\n\nPrompt;Expected;x\n"a\r\n\r\nb"; 007 \n;;\nc;1,5;z\nd\n', {
    required: ["expected"],
  });
  expect(table).toEqual({ header: ["Prompt", "Expected", "x"], delimiter: ";" });
  expect(items).toMatchObject([
    { line: 4, row: 4, prompt: "a\n\nb", fields: { expected: "007" } },
    { line: 8, row: 6, prompt: "c", fields: { expected: "1,5" }, cells: ["c", "1,5", "z"] },
    { line: 9, row: 7, problem: 'the "expected" cell is empty.', cells: ["d", "", ""] },
  ]);
  expect(warnings).toEqual([
    expect.stringContaining("1 row above it"),
    expect.stringContaining("1 row cannot be asked. See row 7"),
  ]);
});

test.each([
  ['"A title\nof two lines",\nid,prompt\n\n1,a\n', { line: 5, row: 4 }],
  ["sep=;\nid;prompt\n1;a\n", { line: 3, row: 2 }],
])("rows are numbered as a spreadsheet shows them: %j", async (content, place) => {
  expect((await read(content)).items).toMatchObject([place]);
});

test("in a table of one column, delimiters and stray quotes are text", async () => {
  const { prompts } = await read('prompt\nHello, world; again\n"a, b"\na 5" nail\n"Go" she said\nid,prompt\n');
  expect(prompts).toEqual(["Hello, world; again", "a, b", 'a 5" nail', '"Go" she said', "id,prompt"]);
});

test("says when it assumes Windows-1252, and only then", async () => {
  expect((await read(windows1252(plain))).warnings).toEqual([expect.stringMatching(/Windows-1252.*Café, €5/)]);
  expect((await read(plain)).warnings).toEqual([]);
});

test("any cells that a spreadsheet quotes come back as they were", async () => {
  const cell = fc.string({ unit: fc.constantFrom(..."ab ,;\t\"'\né上\\"), maxLength: 8 });
  const tables = fc.array(fc.tuple(cell, cell), { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(tables, fc.constantFrom(",", ";", "\t"), async (pairs, delimiter) => {
    const rows = pairs.map(([left, right]) => [left, "ask", right]);
    const spell = (text) =>
      /["\n]|^\s/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
    const lines = [["a", "prompt", "b"], ...rows].map((row) => row.map(spell).join(delimiter));
    expect((await read(lines.join("\r\n"))).items.map(({ cells }) => cells)).toEqual(rows);
  });
  await fc.assert(property, { seed: 17, numRuns: 150 });
});

test.each([
  ["id;Question\n1;a, b, c\n", /no column named "prompt". Line 1 has: "id", "Question".*--template/],
  ["What is it?\nAnd that?\n", /no column named "prompt".*--format lines/],
  ["prompt,id, Prompt\na,1,b\n", /:1: columns 1 and 3 are both named "prompt"/],
  ["id,prompt\n1,a\n2,Hello, world\n", /:3: row 3 has 3 cells and the header has 2, so "world" has no column/],
  ["id,prompt,note\n1,Hello, world,\n", /:2: row 2 has 4 cells/],
  ['id,prompt\n1,a\n2,"open\n3,b\n', /:3: a cell begins with a quotation mark that is not closed/],
  ['id,prompt\n1,"open\n2,"b"\n3,c\n', /:2: a cell begins with a quotation mark that is not closed/],
  [Buffer.concat([Buffer.from("prompt\ncafé\n"), windows1252("thé\n")]), /mixes encodings: line 2 .* line 3/],
  [Buffer.from("prompt\n\xcf\xf0\xe8\xe2\xe5\xf2\n", "latin1"), /:2: .* another code page/],
  ["PK\x03\x04\x14\0", /is a workbook/],
  ["id,prompt\n,\n", /no row below the header/],
  ["id,prompt\n1,\n", /no row that can be asked. See row 2: the "prompt" cell is empty/],
  ["", /has no prompts/],
])("refuses %j", async (content, message) => {
  await expect(read(content)).rejects.toMatchObject({ code: "invalid_input", message: expect.stringMatching(message) });
});

describe("a template", () => {
  const template = "{{ first_name }}: {{Body}}";

  test("takes columns by any spelling of their names, and leaves braces in cells alone", async () => {
    const { prompts } = await read("Export\nFirst Name;body;n\n{{body}};$& 007;1\n;x;2\n;;3\n", { template });
    expect(prompts).toEqual(["{{body}}: $& 007", ": x", { problem: expect.stringContaining("is empty") }]);
  });

  test("takes the keys of JSON Lines, with long numbers exact", async () => {
    const lines = '{"first_name": 12345678901234567891, "body": [1]}\n{"body": "x"}';
    const { prompts } = await read(lines, { template, file: "in.txt" });
    expect(prompts).toEqual(["12345678901234567891: [1]", { problem: expect.stringContaining('no "first_name"') }]);
  });

  test.each([
    [{ template }, /no column named "Body". Line 1 has: "first name", "text"/],
    [{ template: "{text}" }, /double braces/],
    [{ template, format: "lines" }, /--format lines has no columns/],
  ])("%j is refused", async (options, message) => {
    await expect(read("first name,text\na,b\n", options)).rejects.toThrow(message);
  });
});

test.each([
  [Buffer.from("\ufeffid\tprompt\r\n1\ta, b\r\n", "utf16le"), ["a, b"], 0],
  [Buffer.from("\ufeffTitle\t\r\ntopic\tprompt\r\nx\ta\r\n", "utf16le"), ["a"], 1],
  ["ID,Prompt\n1,a\n2,b\n", ["a", "b"], 0],
])("a .txt file that can be nothing else is a table: %j", async (content, expected, warningCount) => {
  const { prompts, warnings } = await read(content, { file: "in.txt" });
  expect([prompts, warnings.length]).toEqual([expected, warningCount]);
});

test.each([
  ['Write a prompt, please\n"a", b', 0],
  ["Odd one out: quick, prompt, slow\nOdd one out: big, large, tiny", 0],
  ["Explain these keys: name, id, prompt\nExplain these keys: a, b, c", 0],
  ["One\nDefine: token, prompt\nTwo, three", 0],
  ["token\nprompt\nmodel", 0],
  ["quick,prompt,slow\nbig,large,tiny", 1],
  ["prompt\tadjective\nrun\tverb", 1],
  ["cat log|prompt|less\nls|sort|less", 1],
  ["Explain each line\nid,prompt\n1,a\n2,b", 1],
  ["prompt\na", 1],
])("a list of prompts is never taken for a table: %j", async (content, warningCount) => {
  const { prompts, warnings } = await read(content, { file: "in.txt" });
  expect([prompts, warnings.length]).toEqual([content.split("\n"), warningCount]);
});

test("reads a table from standard input", async () => {
  const input = windows1252(withDelimiter(";"));
  const { code, stdout } = await troupe(["batch", "said", "-", "-c", config], { input });
  expect(jsonLines(stdout)).toMatchObject([
    { line: 2, id: "007", text: "Café, €5" },
    { line: 3, id: "1.10" },
  ]);
  expect(code).toBe(0);
});

test("checks a piped table to its end before anything is paid for", async () => {
  const { cwd } = batchOf("");
  const input = `prompt,n\n${numbered(20_000).join(",1\n")},1\nlast,1,2\n`;
  const { code, stderr } = await troupe(["batch", "one", "-", "-c", config, "-o", "out.csv"], { cwd, input });
  expect([code, stderr]).toEqual([2, expect.stringContaining("standard input:20002: row 20002 has 3 cells")]);
  expect(readdirSync(cwd)).toEqual(["in.txt"]);
});
