import { cpSync, existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Ajv } from "ajv";
import { checkConfig, loadConfig } from "troupe";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { project } from "../../packages/troupe/test/project.ts";
import { readPage, readPages, repository } from "./pages.mjs";

const schema = JSON.parse(readFileSync(join(repository, "config/troupe.schema.json"), "utf8"));
const fitsSchema = new Ajv({ strictTypes: false, validateFormats: false }).compile(schema);

/** Any other name is refused, so that no block escapes its check by a spelling such as `yml`. */
const languages = "ts js yaml json sh text mermaid elixir http sql diff dockerfile".split(" ");
const markersOf = { ts: ["given"], js: ["given"], yaml: ["given", "at", "foreign"] };

const withModel = (member) =>
  ["model", "backend", "ensemble", "use"].some((key) => key in member) ? member : { model: "gpt-5", ...member };

/** For each `at`, the whole config around such a fragment. */
const places = {
  ensembles: (ensembles) => ({ ensembles }),
  ensemble: (example) => ({ ensembles: { example } }),
  member: (members) => ({
    ensembles: Object.fromEntries(
      [members].flat().map((member, index) => [`example-${index}`, { agent: withModel(member) }]),
    ),
  }),
};

const isMapping = (value) => value?.constructor === Object;

function merged(under, over) {
  if (!isMapping(under) || !isMapping(over)) return over;
  return { ...under, ...Object.fromEntries(Object.keys(over).map((key) => [key, merged(under[key], over[key])])) };
}

function wholeConfig({ text, markers: { at, given } }) {
  if (!at && !given) return text;
  if (at) expect(Object.keys(places)).toContain(at);
  return stringify(merged(parse(given ?? "{}"), at ? places[at](parse(text)) : parse(text)));
}

/** A folder with the block as its config, beside the files that its page shows, and those of its example. */
function folderFor(page, block) {
  const shown = page.blocks.filter(({ file }) => file).toReversed();
  const files = Object.fromEntries(shown.map(({ file, text, markers }) => [file, `${markers.given ?? ""}\n${text}`]));
  const cwd = project({ ...files, "block.yaml": wholeConfig(block) });
  if (page.path.startsWith("examples/"))
    cpSync(join(repository, dirname(page.path)), cwd, { recursive: true, force: false });
  return cwd;
}

function resolves(page, link) {
  const [file, anchor] = link.split("#").map(decodeURIComponent);
  const path = file ? join(dirname(page.path), file) : page.path;
  if (path.startsWith("..") || !existsSync(join(repository, path))) return false;
  return !anchor || (path.endsWith(".md") && readPage(path).anchors.includes(anchor));
}

for (const page of readPages()) {
  const written = (language) => page.blocks.filter((block) => block.language === language);

  describe(page.path, () => {
    test("has no broken link", () => {
      expect(page.links.filter((link) => !URL.canParse(link) && !resolves(page, link))).toEqual([]);
    });

    test("has only known languages and markers", () => {
      const unknown = page.blocks.flatMap(({ language, line, markers, file }) => [
        ...(file || languages.includes(language) ? [] : [`line ${line}: the language "${language}"`]),
        ...Object.keys(markers)
          .filter((key) => !markersOf[language]?.includes(key))
          .map((key) => `line ${line}: the marker "${key}"`),
      ]);
      expect(unknown).toEqual([]);
    });

    for (const { text, line } of written("json"))
      test(`line ${line} is JSON, or lines of it`, () => {
        expect(() => text.split(/\n(?=[{[])/).map((value) => JSON.parse(value))).not.toThrow();
      });

    for (const { text, line, markers } of written("yaml").filter(({ markers }) => markers.foreign))
      test(`line ${line} is YAML for ${markers.foreign}`, () => {
        expect(parse(text)).not.toHaveProperty("ensembles");
      });

    for (const block of written("yaml").filter(({ markers }) => !markers.foreign))
      test(`line ${block.line} loads with no variable set, and fits the schema for editors`, async () => {
        const config = await loadConfig("block.yaml", { cwd: folderFor(page, block), env: {} });
        await checkConfig(config);
        fitsSchema(config);
        expect(fitsSchema.errors).toBeNull();
      });
  });
}
