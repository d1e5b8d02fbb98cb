// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is how a config names a variable
import { expect, test } from "vitest";
import { folderWith, troupe } from "../test/command.ts";

const lines = (count, line) => Array.from({ length: count }, (_, n) => line(n)).join("\n");
const script = (replies) => `ensembles: { e: { agent: { backend: script, replies: [${replies}] } } }`;
const check = (name, text) =>
  troupe(["check", "-c", name], {
    cwd: folderWith({ [name]: text }),
    env: { NODE_OPTIONS: "--max-old-space-size=256" },
  });

test.each([
  ["ensembles", "c.yaml", () => `ensembles:\n${lines(120_000, (n) => `  e${n}:\n    agent: {backend: echo}`)}`],
  ["open brackets", "c.yaml", () => "[".repeat(450_000)],
  ["blank lines in a text", "c.yaml", () => `x-a: |\n a${"\n".repeat(4_800_000)} b`],
  ["merged keys", "c.yaml", () => `x-a: &a\n${lines(1000, (n) => ` k${n}: 1`)}\nx-b: [${"{<<: *a},".repeat(490)}]`],
  ["aliases of a text", "c.yaml", () => script(`&a '\${A:-a}${"x".repeat(1_000_000)}'${",*a".repeat(1000)}`)],
  [
    "workers",
    "c.yaml",
    () => `ensembles:\n${lines(999, (n) => ` e${n}: {strategy: pool, size: 10000, agent: {backend: echo}}`)}`,
  ],
  ["values", "c.json", () => `{"x-a": [${"[],".repeat(1_600_000)}]}`],
  ["values", "c.ts", () => `export default { "x-a": [${"1,".repeat(2_400_000)}] };`],
])("a config under 5 MB with more %s than the heap holds is refused, as %s", async (_, name, text) => {
  expect(await check(name, text())).toMatchObject({ code: 2, stderr: expect.stringContaining("--max-old-space-size") });
});

test.each([
  ["c.yaml", (prose) => `x-a: |\n${prose.replace(/^/gm, "  ")}\n${script("a")}`],
  ["c.json", (prose) => JSON.stringify({ "x-a": prose })],
  ["c.ts", (prose) => `export default { "x-a": \`${prose}\` };`],
])("4.8 MB of prose fits a small heap, as %s", async (name, text) => {
  const prose = lines(80_000, () => "Be brief, and kind: answer [all] of it, in plain words.");
  expect((await check(name, text(prose))).code).toBe(0);
});
