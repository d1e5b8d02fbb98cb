// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is how a config names a variable
import { join } from "node:path";
import { checkConfig, createTroupe, defineBackend, loadConfig } from "troupe";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { agentsOf, load, open, problemsOf, project, started } from "../../test/project.ts";

/** A backend that answers with the options that it was given. */
const mirror = (shape) => `import { defineBackend } from "troupe";
import { z } from "zod";
export default defineBackend({
  name: "mirror",
  options: ${shape},
  run: ({ emit, options }) => emit({ type: "result", text: JSON.stringify(options) }),
});`;

const mirrored = (shape, keys) => ({
  "mirror.ts": mirror(shape),
  "troupe.yaml": `ensembles:\n  a:\n    agent: { backend: { module: ./mirror.ts }, ${keys} }`,
});

async function optionsOf(shape, keys, env = {}) {
  return JSON.parse((await (await open(mirrored(shape, keys), env)).ask("a", "q")).text);
}

describe("coercion", () => {
  test.each(['"4"', "${N}", '"${UNSET:-4}"', '" 4 "', "4.0"])("size: %s is four", async (size) => {
    const troupe = await open(`ensembles: { a: { strategy: Pool, size: ${size}, agent: { backend: ECHO } } }`, {
      N: "4",
    });
    expect(await agentsOf(troupe, "a")).toEqual(["worker-1", "worker-2", "worker-3", "worker-4"]);
  });

  test("follows a custom schema to any depth", async () => {
    const shape = `z.object({
      flags: z.array(z.boolean()), texts: z.array(z.string()), byName: z.record(z.string(), z.number()),
      either: z.array(z.union([z.enum(["all"]), z.int()])), kept: z.union([z.string(), z.number()]),
      blank: z.string().default("default"), none: z.string().nullable(), free: z.json(), user: z.string(),
      tagged: z.discriminatedUnion("kind", [z.object({ kind: z.literal("a"), v: z.string() }), z.object({ kind: z.literal("b"), v: z.int() })]),
    })`;
    const keys = `flags: ["true", No, on, 0], texts: [1.10, 007, True, 12345678901234567890], byName: { a: 10_000 },
      either: [ALL, "3"], kept: "5", blank: , none: , free: { module: "7" }, user: me, tagged: { kind: B, v: "2" }`;
    expect(await optionsOf(shape, keys)).toEqual({
      flags: [true, false, true, false],
      texts: ["1.10", "007", "True", "12345678901234567890"],
      byName: { a: 10_000 },
      either: ["all", 3],
      kept: "5",
      blank: "default",
      none: null,
      free: { module: "7" },
      user: "me",
      tagged: { kind: "b", v: 2 },
    });
  });

  test.each(['""', '"1,000"', '"4 workers"', "true"])("size: %s is not guessed at", async (size) => {
    expect(await problemsOf(`ensembles: { a: { strategy: pool, size: ${size}, agent: { backend: echo } } }`)).toEqual([
      `troupe.yaml:1:35: ensembles.a.size: expected a number, got ${size}`,
    ]);
  });

  test("a custom schema is strict at every level and keeps its refinements", async () => {
    const shape = `z.object({ range: z.object({ low: z.int(), high: z.int() }) }).refine(({ range }) => range.low < range.high, "low must be below high")`;
    expect(await problemsOf(mirrored(shape, "range: { low: 2, high: 1, step: 1 }"))).toEqual([
      "troupe.yaml:3:5: ensembles.a.agent: low must be below high",
      expect.stringContaining("ensembles.a.agent.range.step: unknown key. Expected one of: high, low"),
    ]);
  });
});

describe("variables", () => {
  test("are expanded once, after parsing", async () => {
    const env = { A: "x: [${B}]", B: "no", EMPTY: "" };
    const keys = 'v: [${A}, "$${A}", "${EMPTY:-d}", "<${EMPTY}>", "${1} $5 ${a.b}", ${constructor:-own}]';
    expect((await optionsOf("z.object({ v: z.array(z.string()) })", keys, env)).v).toEqual([
      "x: [${B}]",
      "${A}",
      "d",
      "<>",
      "${1} $5 ${a.b}",
      "own",
    ]);
  });

  test("stay unexpanded in the config, and come from the env that it was loaded with", async () => {
    const config = await load("ensembles: { a: { agent: { backend: script, replies: [${W}] } } }", { W: "word" });
    const troupe = await createTroupe(config);
    expect((await troupe.ask("a", "q")).text).toBe("word");
    expect(config.ensembles.a.agent.replies).toEqual(["${W}"]);
    await troupe.close();
  });

  test("one that is not set is one problem", async () => {
    expect(await problemsOf("limits: { maxQueued: ${N} }")).toEqual([
      "troupe.yaml:1:11: limits.maxQueued: N is not set. Set it, give a default with ${N:-default}, or write $${N} to keep the text",
    ]);
  });

  test("an unset key makes only the ensembles that need it unavailable", async () => {
    const config = await load(
      `
providers:
  lab: { baseUrl: "http://127.0.0.1:9/v1", apiKey: "\${LAB_KEY}" }
  xai: { apiKey: "\${MY_XAI}" }
ensembles:
  fine: { agent: { backend: echo } }
  spare: { agent: { model: "lab:m", fallback: { backend: echo } } }
  lab: { agent: { model: "lab:m" } }
  grok: { agent: { model: grok-4 } }
  header: { agent: { backend: openai, baseUrl: "http://127.0.0.1:9/v1", headers: { X-Key: "Bearer \${EMPTY}" } } }
  parent: { agent: { ensemble: lab } }`,
      { EMPTY: "", XAI_API_KEY: "not-the-one-named" },
    );
    expect(
      (await checkConfig(config)).map(({ name, unavailable }) => [name, unavailable?.match(/\w+ is not set/)?.[0]]),
    ).toEqual([
      ["fine", undefined],
      ["grok", "MY_XAI is not set"],
      ["header", "EMPTY is not set"],
      ["lab", "LAB_KEY is not set"],
      ["parent", "LAB_KEY is not set"],
      ["spare", undefined],
    ]);
    const troupe = await started(config);
    expect((await troupe.ask("spare", "hi")).text).toBe("echo: hi");
    await expect(troupe.ask("parent", "hi")).rejects.toMatchObject({ code: "auth" });
  });

  test.each([
    "providers: { a: { baseUrl: ${KEY} } }",
    "providers: { a: hunter2-secret }",
    "providers: { openai: { apiKey:hunter2-secret } }",
    "providers: { openai: { apiKey hunter2-secret } }",
    "providers: { openai: { headers: hunter2-secret } }",
    "providers: { openai: { apikey: [hunter2-secret] } }",
    'providers: { openai: { apiKey: "a" hunter2-secret } }',
    "providers:\n  openai:\n    apiKey: |hunter2-secret\n",
    "ensembles: { a: { agent: { model: ${KEY} } } }",
    "ensembles: { a: { strategy: ${KEY} } }",
    "ensembles: { a: { agent: { use: ${LONG} } } }",
    "limits: { maxQueued: ${KEY} }",
  ])("no secret is shown for %s", async (text) => {
    const problems = await problemsOf(text, { KEY: "hunter2-secret", LONG: `hunter2-${"s".repeat(150)}` });
    expect(problems).not.toEqual([]);
    expect(problems.join()).not.toContain("hunter2");
  });
});

describe("modules and paths", () => {
  test("functions and behaviors come from files beside the config, which load once", async () => {
    const troupe = await open({
      "config/code.ts": `import { defineAgent } from "troupe";
let calls: number = 0;
export const count = (text: string) => text + ++calls;
export default defineAgent({ preTurn: ({ text }) => ({ prompt: text + "!" }) });`,
      "config/troupe.yaml": `
ensembles:
  a:
    strategy: pipeline
    stages:
      - { backend: echo, transform: { module: ./code.ts, export: count }, behavior: { module: ./code.ts } }
      - { backend: echo, transform: { module: code.ts, export: count } }`,
    });
    expect((await troupe.ask("a", "q")).text).toBe("q!12");
  });

  test.each([
    ["{ module: ./none.ts }", 'transform.module: there is no "./none.ts" in'],
    ["{ module: ./code.ts, export: shuot }", 'has no export "shuot". Did you mean "shout"?'],
    ["{ module: ./code.ts }", 'has no export "default". There are: shout, text'],
    ["{ module: ./code.ts, export: text }", "transform: expected a function, got"],
    ["{ module: ./broken.ts }", "failed to load: Cannot find module 'not-installed'"],
    ["shout", "A data file gives a function as { module"],
  ])("transform: %s is explained", async (transform, message) => {
    const problems = await problemsOf({
      "code.ts": 'export const shout = () => "A"; export const text = "a";',
      "broken.ts": 'import "not-installed";',
      "troupe.yaml": `ensembles: { a: { agent: { backend: echo, transform: ${transform} } } }`,
    });
    expect(problems).toEqual([expect.stringContaining(message)]);
  });

  test("false is no path, though it is a program, and a number is a path like any other", async () => {
    const path = "z.string().meta({ path: true })";
    const schema = `z.object({ cwd: ${path}, command: ${path} })`;
    expect(await problemsOf(mirrored(schema, "cwd: false, command: false"))).toEqual([
      expect.stringContaining("cwd: expected text"),
    ]);
    const cwd = project(mirrored(schema, "cwd: 2026, command: false"));
    const troupe = await started(await loadConfig(join(cwd, "troupe.yaml")));
    expect(JSON.parse((await troupe.ask("a", "q")).text)).toEqual({ cwd: join(cwd, "2026"), command: "false" });
  });

  test("paths start from the file, and a bare program name is left for PATH", async () => {
    const path = "z.string().meta({ path: true }).optional()";
    const cwd = project(
      mirrored(
        `z.object({ cwd: ${path}, binary: ${path}, command: ${path} })`,
        "cwd: work, binary: tool, command: ./bin/run",
      ),
    );
    const troupe = await started(await loadConfig(join(cwd, "troupe.yaml")));
    expect(JSON.parse((await troupe.ask("a", "q")).text)).toEqual({
      cwd: join(cwd, "work"),
      binary: "tool",
      command: join(cwd, "bin/run"),
    });
  });
});

test("a literal that contains itself is refused", async () => {
  const backend = defineBackend({ name: "any", options: z.object({ data: z.unknown() }), run() {} });
  const data = {};
  Object.assign(data, { left: data, right: data });
  await expect(started({ ensembles: { a: { agent: { backend, data } } } })).rejects.toThrow("contains itself");
});
