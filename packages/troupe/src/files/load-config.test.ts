// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is how a config names a variable
import { join } from "node:path";
import { findConfig, loadConfig } from "troupe";
import { describe, expect, test } from "vitest";
import { load, open, problemsOf, project, started } from "../../test/project.ts";
import { decodeText, parseSpec } from "../text-files.ts";

const yaml = "ensembles:\n  café:\n    description: |\n      Naïve\n      日本\n    agent:\n      backend: echo\n";
const data = { ensembles: { café: { description: "Naïve\n日本\n", agent: { backend: "echo" } } } };
const texts = {
  "troupe.yaml": yaml,
  "troupe.json": JSON.stringify(data, null, 2),
  "troupe.config.ts": `const config: object = ${JSON.stringify(data, null, 2)};\nexport default config;\n`,
};
const utf16 = (text) => Buffer.from(text, "utf16le");
const savings = {
  plain: (text) => text,
  BOM: (text) => `\uFEFF${text}`,
  "two BOMs": (text) => `\uFEFF\uFEFF${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "UTF-16 LE": (text) => utf16(`\uFEFF${text.replaceAll("\n", "\r\n")}`),
  "UTF-16 BE": (text) => utf16(`\uFEFF${text}`).swap16(),
  "UTF-16 LE without a mark": utf16,
  "UTF-16 BE without a mark": (text) => utf16(text).swap16(),
};

describe.each(Object.entries(texts))("%s", (name, text) => {
  test.each(Object.entries(savings))("saved as %s loads the same", async (_, save) => {
    expect(await load({ [name]: save(text) })).toEqual(data);
  });
});

test("JSON may have comments and trailing commas", async () => {
  const text = '// mine\n{ "ensembles": { /* one */ "a": { "agent": { "backend": "echo", }, }, }, }';
  expect(await load({ "troupe.json": text })).toEqual({ ensembles: { a: { agent: { backend: "echo" } } } });
});

test("anchors and merge keys work, and a mapping's own keys win", async () => {
  const troupe = await open(`
x-base: &base { backend: script, replies: [base] }
x-other: &other { replies: [other] }
ensembles:
  alias: { agent: *base }
  own: { agent: { replies: [own], <<: *base } }
  first: { agent: { <<: [*other, *base] } }`);
  const texts = ["alias", "own", "first"].map(async (name) => (await troupe.ask(name, "q")).text);
  expect(await Promise.all(texts)).toEqual(["base", "own", "other"]);
});

test("a problem in an anchor is reported once, where it is written", async () => {
  const text = "x-a: &a\n  backend: echo\n  delayMs: soon\nensembles:\n  b: { agent: *a }\n  c: { agent: { <<: *a } }";
  expect(await problemsOf(text)).toEqual(['troupe.yaml:3:3: ensembles.b.agent.delayMs: expected a number, got "soon"']);
});

test("non-breaking spaces inside text are kept", async () => {
  expect(await load("x-a: |\n  \u00A0note:\u00A0one\n")).toEqual({ "x-a": "\u00A0note:\u00A0one\n" });
});

const laughs = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`).join("\n");

test.each([
  [
    "a duplicate key",
    "ensembles:\n  a: {}\n  a: {}",
    /^troupe.yaml:3:3: ensembles.a: duplicate key: it is also on line 2/,
  ],
  ["a tab", "ensembles:\n\ta: {}", /^troupe.yaml:2:1: this line is indented with a tab/],
  ["a non-breaking indent", "ensembles:\n\u00A0\u00A0a: {}", /^troupe.yaml:2:1: .*non-breaking space/],
  ["a non-breaking space after a key", "limits:\n  maxQueued:\u00A01", /^troupe.yaml:2:1: .*non-breaking space/],
  ["a colon in plain text", "ensembles:\n  a:\n    description: Note: this", /^troupe.yaml:3:.*in quotes/],
  [
    "a line indented too far",
    "limits:\n  maxQueued: 1\n   maxRunning: 1",
    /^troupe.yaml:2:.*next line is indented too far/,
  ],
  ["an unquoted template", "x-a:\n  prompt: {{input}}", /^troupe.yaml:2:.*begins with \{\{ in quotes/],
  ["two documents", "limits: {}\n---\nensembles: {}", /^troupe.yaml:2:1: a second YAML document/],
  ["a tag", "x-a: !env KEY", /^troupe.yaml:1:6: a config has no YAML tags/],
  ["an alias of itself", "x-a: &a [*a]", /^troupe.yaml:1:10: x-a\[0\]: no anchor &a ends above/],
  ["an alias bomb", `x-0: &a0 [1]\n${laughs}`, /expand to more than a million values/],
  ["deep nesting", `x-a: ${"[".repeat(5000)}${"]".repeat(5000)}`, /nested more than 100 deep/],
  ["a code fence", "```yaml\nensembles: {}\n```", /^troupe.yaml:1:1: this is a Markdown code fence/],
  ["nothing", "# later\n", /^troupe.yaml:1:1: it is empty/],
  ["a list", "- a", /expected a mapping of keys at the top/],
  [
    "a code page",
    { "troupe.yaml": Buffer.from(yaml, "latin1") },
    /^troupe.yaml:2: .*legacy code page.*Save it as UTF-8/,
  ],
  ["more than 5 MB", `#${"x".repeat(5 * 1024 * 1024)}`, /5 MB at most/],
  [
    "a duplicate JSON key",
    { "troupe.json": '{"limits": {},\n"limits": {}}' },
    /^troupe.json:2:1: limits: duplicate key/,
  ],
  ["a missing comma", { "troupe.json": '{"limits": {}\n"agents": {}}' }, /^troupe.json:2:1: expected a comma/],
  ["curly quotes", { "troupe.json": "{“limits”: {}}" }, /^troupe.json:1:2: this is a curly quote/],
  ["deep JSON", { "troupe.json": "[".repeat(100_000) }, /nested more than 100 deep/],
  [
    "code that throws",
    { "troupe.config.ts": '\nthrow new Error("boom");' },
    /^troupe.config.ts:2:1: it failed to load: boom$/,
  ],
  ["a syntax error", { "troupe.config.ts": "\n\nexport default {a b}" }, /^troupe.config.ts:3:1: it failed to load/],
  ["no default export", { "troupe.config.mjs": "export const config = {};" }, /expected `export default/],
])("%s gets a message that names the cause", async (_, files, message) => {
  expect(await problemsOf(files)).toEqual([expect.stringMatching(message)]);
});

test("a TypeScript config imports troupe, may await, and has its problems located", async () => {
  const source = (key) => `import { defineConfig } from "troupe";
const agent = { backend: "echo",
  ${key}: await Promise.resolve((text: string) => text.toUpperCase()) } as const;
export default defineConfig({ ensembles: { loud: { strategy: "pipeline", stages: [agent] } } });`;
  const troupe = await open({ "troupe.config.ts": source("transform") });
  expect((await troupe.ask("loud", "hi")).text).toBe("HI");
  expect(await problemsOf({ "troupe.config.ts": source("transfrom") })).toEqual([
    'troupe.config.ts:3:3: ensembles.loud.stages[0].transfrom: unknown key. Did you mean "transform"?',
  ]);
});

test("a part of a loaded config keeps its file when it is spread into another", async () => {
  const { ensembles } = await load("ensembles:\n  a:\n    agent: { backend: ecco }");
  await expect(started({ ensembles: { ...ensembles } })).rejects.toThrow(
    /^troupe.yaml:3:14: ensembles.a.agent.backend/,
  );
});

describe("finding a config", () => {
  test("TROUPE_CONFIG comes first, then the folder, then its config/", async () => {
    const cwd = project({
      "troupe.json": "",
      "troupe.yml": "",
      "config/troupe.config.ts": "",
      "a/config/troupe.yaml": "",
    });
    expect(await findConfig({ cwd, env: { TROUPE_CONFIG: "other.yaml" } })).toBe(join(cwd, "other.yaml"));
    expect(await findConfig({ cwd, env: {} })).toBe(join(cwd, "troupe.yml"));
    expect(await findConfig({ cwd: join(cwd, "a"), env: {} })).toBe(join(cwd, "a/config/troupe.yaml"));
  });

  test("with none there is echo", async () => {
    expect((await (await open({})).ask("echo", "hi")).text).toBe("echo: hi");
  });

  test("a path that was named has to be a file", async () => {
    const cwd = project({ "dir/a": "" });
    await expect(loadConfig(undefined, { cwd, env: { TROUPE_CONFIG: "no.yaml" } })).rejects.toThrow(
      "no.yaml: there is no such file",
    );
    await expect(loadConfig("dir", { cwd })).rejects.toThrow("dir: this is a folder");
  });
});

test("parseSpec reads inline YAML for start", async () => {
  const troupe = await started({}, { WORD: "hello" });
  await troupe.start({ ...(await parseSpec("{agent: {backend: script, replies: [${WORD}]}}")), name: "a" });
  expect((await troupe.ask("a", "q")).text).toBe("hello");
  await expect(parseSpec("{agent: ")).rejects.toMatchObject({ code: "invalid_config" });
});

test("decodeText refuses what it cannot read for certain", () => {
  expect(decodeText(new Uint8Array(), "in")).toBe("");
  expect(decodeText(utf16("a"), "in")).toBe("a");
  expect(() => decodeText(utf16("\uFEFFab").subarray(0, 5), "in")).toThrow("cut short");
  expect(() => decodeText(Buffer.from("fffe000061000000", "hex"), "in")).toThrow("UTF-32");
  expect(() => decodeText(Buffer.concat([Buffer.from("A=1\n".repeat(99)), utf16("B=2\n")]), "in")).toThrow(
    "mixes encodings",
  );
});
