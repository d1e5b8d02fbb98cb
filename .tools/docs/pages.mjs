// Reads the manual for its checks. docs/architecture.md describes the markers.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { marked } from "marked";

export const repository = join(import.meta.dirname, "../..");

const below = (folder, options) => readdirSync(join(repository, folder), options).map((name) => `${folder}/${name}`);

export function readPages() {
  const readmes = ["examples", ...below("examples")].map((folder) => `${folder}/README.md`);
  return ["README.md", ...below("docs", { recursive: true }), ...readmes]
    .filter((path) => path.endsWith(".md") && existsSync(join(repository, path)))
    .map(readPage);
}

export function readPage(path) {
  const markdown = readFileSync(join(repository, path), "utf8");
  const tokens = [];
  marked.walkTokens(marked.lexer(markdown), (token) => void tokens.push(token));
  return { path, blocks: blocksIn(tokens, markdown), links: tokens.flatMap(linksIn), anchors: anchorsIn(tokens) };
}

/** Each is `{language, text, line, file, markers}`, where `line` is that of its text's first line. */
function blocksIn(tokens, markdown) {
  const lineOf = lineFinder(markdown);
  const blocks = [];
  let markers = {};
  for (const token of tokens) {
    const [, key, value] = (token.type === "html" && /^\s*<!--\s*(\w+):(.*?)-->/s.exec(token.raw)) || [];
    if (key === "file") {
      const [file, ...lines] = value.trim().split("\n");
      blocks.push({ language: file.split(".").at(-1), text: lines.join("\n"), line: lineOf(token), file, markers: {} });
    } else if (key) {
      markers[key] = `${markers[key] ?? ""}\n${value.trim()}`.trim();
    } else if (token.type === "code") {
      const file = /^\/\/ ([\w./-]+\.[cm]?[jt]s)(?![\w.])/.exec(token.text)?.[1];
      blocks.push({ language: token.lang ?? "", text: token.text, line: lineOf(token), file, markers });
      markers = {};
    }
  }
  return blocks;
}

/** Tokens carry no position, so each is looked for below the last. Gives the line after a token's first. */
function lineFinder(markdown) {
  const lines = markdown.split("\n");
  let next = 0;
  return (token) => {
    const own = token.raw.trim().split("\n");
    const start = lines.findIndex((line, index) => index >= next && line.includes(own[0]));
    next = start + own.length;
    return start + 2;
  };
}

function linksIn(token) {
  if (token.type === "link" || token.type === "image") return [token.href];
  return token.type === "html" ? [...token.raw.matchAll(/<\w[^>]*\s(?:href|src)="([^"]*)"/g)].map(([, to]) => to) : [];
}

/** As GitHub makes them: a repeated heading gets a number. */
function anchorsIn(tokens) {
  const plain = (token) => token.tokens?.map(plain).join("") ?? token.text;
  const slugs = tokens
    .filter((token) => token.type === "heading")
    .map((heading) =>
      plain(heading)
        .toLowerCase()
        .replace(/[^\p{L}\p{M}\p{N}_ -]/gu, "")
        .replaceAll(" ", "-"),
    );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}
