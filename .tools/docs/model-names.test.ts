import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { outdatedModels, recommendedModels } from "../../packages/backends/src/providers/models.ts";
import { outdatedRowOf } from "../../packages/backends/src/providers/retirement.ts";
import { repository } from "./pages.mjs";

const read = (path) => readFileSync(join(repository, path), "utf8");

/** The only source file that may name an outdated model, and the section of the manual that shows its table. */
const table = "packages/backends/src/providers/models.ts";
const page = "docs/reference/models.md";
const retirements = /^## Retired models\n.*?(?=^## )/ms;
/** The table of the models whose recorded answers were measured. It reports the past, and recommends none of them. */
const measuredModels = /^\| +\| peers, in order .*\n(?:\|.*\n)+/m;
const exemptParts = new Map([
  [page, retirements],
  ["docs/voting.md", measuredModels],
]);

/** The names of outdated models in a text. The start of a pattern, as in `o3*` or /gpt-5\.6/, is not a name. */
function outdatedIn(text) {
  const words = [...text.replace(/`[\w./-]+\*`/g, "").matchAll(/(\w+(?:[.-]\w+)*)(\\[.d]|-?[[(])?/g)];
  return words
    .filter(([, , pattern]) => !pattern)
    .map(([, word]) => word)
    .filter((word) => /^[a-z]/.test(word) || word.includes("-"))
    .filter((word) => outdatedRowOf(word) ?? outdatedRowOf(word.replaceAll(".", "-")));
}

function shippedFiles() {
  const sources = readdirSync(join(repository, "packages")).map((name) => `packages/${name}/src`);
  const below = (folder) =>
    readdirSync(join(repository, folder), { recursive: true }).map((name) => `${folder}/${name}`);
  const folders = ["docs", "examples", "config", ...sources].filter((folder) => existsSync(join(repository, folder)));
  return ["README.md", ...folders.flatMap(below)].filter(
    (path) =>
      !/\.test(-d)?\.tsx?$|\/(test|node_modules)\/|\.png$/.test(path) && statSync(join(repository, path)).isFile(),
  );
}

test("the manual, the examples, the config, its schema and the source name no outdated model", () => {
  const files = shippedFiles();
  expect(files).toEqual(expect.arrayContaining([table, page, "config/troupe.schema.json"]));
  const found = files
    .filter((path) => path !== table)
    .flatMap((path) =>
      outdatedIn(read(path).replace(exemptParts.get(path) ?? "", "")).map((name) => `${path}: ${name}`),
    );
  expect(found).toEqual([]);
});

test("the search finds an outdated model however it is written, and no other model", () => {
  const outdated = 'Use gpt-5. **GPT-4o**, "openai:o3", x-ai/grok-4-0709 or `anthropic/claude-sonnet-4.6`';
  expect(outdatedIn(outdated)).toEqual(["gpt-5", "GPT-4o", "o3", "grok-4-0709", "claude-sonnet-4.6"]);
  expect(outdatedIn("gpt-5.5, grok-4.3, `o3*`, foo3, /^gpt-5\\.6/, /claude-opus-4-[5-9]/")).toEqual([]);
});

test("no recommended model is outdated, and each is in the manual", () => {
  for (const model of Object.values(recommendedModels).flatMap(Object.values)) {
    expect(outdatedRowOf(model), model).toBeUndefined();
    expect(read(page)).toContain(`\`${model}\``);
  }
});

test("the manual lists each outdated model with its date and its replacement", () => {
  const rows = retirements.exec(read(page))[0].split("\n");
  for (const { names, shutdown = "none announced", replacement } of outdatedModels)
    for (const name of names) {
      const row = rows.find((line) => line.startsWith("|") && line.includes(`\`${name}\``));
      expect(
        row
          ?.split("|")
          .slice(2, 4)
          .map((cell) => cell.trim()),
        name,
      ).toEqual([shutdown, `\`${replacement}\``]);
    }
});
