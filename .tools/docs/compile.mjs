// Compiles the manual's code against the public entries, each block as a module. Arguments pick pages: all by default.
import { basename, dirname, join } from "node:path";
import ts from "typescript";
import { readPage, readPages, repository } from "./pages.mjs";

const pages = process.argv.length > 2 ? process.argv.slice(2).map(readPage) : readPages();

/** By the path at which the compiler sees them. Nothing is written. */
const modules = new Map();
for (const { path, blocks } of pages) {
  // A README stands among the files that it describes. Any other page is a folder of its own.
  const folder = join(repository, basename(path) === "README.md" ? dirname(path) : path.replace(/\.md$/, ""));
  for (const { language, text, line, file, markers } of blocks.filter(({ language }) =>
    /^[cm]?[jt]s$/.test(language),
  )) {
    const extension = language === "js" && /\brequire\(/.test(text) ? "cjs" : language;
    const name = file && !modules.has(join(folder, file)) ? file : `line-${line}.${extension}`;
    const given = markers.given ? `${markers.given}\n` : "";
    modules.set(join(folder, name), { path, source: given + text, firstLine: line - given.split("\n").length + 1 });
  }
}

const { config } = ts.readConfigFile(join(repository, "tsconfig.json"), ts.sys.readFile);
const options = {
  ...ts.parseJsonConfigFileContent(config, ts.sys, repository).options,
  allowJs: true,
  checkJs: true,
  noUnusedLocals: false,
  noUnusedParameters: false,
};
const host = {
  ...ts.createCompilerHost(options),
  fileExists: (file) => modules.has(file) || ts.sys.fileExists(file),
  directoryExists: undefined,
  getSourceFile(file, version) {
    const source = modules.get(file)?.source ?? ts.sys.readFile(file);
    return source === undefined ? undefined : ts.createSourceFile(file, source, version);
  },
};
const program = ts.createProgram([join(import.meta.dirname, "ambient.d.ts"), ...modules.keys()], options, host);

const problems = [...modules].flatMap(([name, { path, source, firstLine }]) => {
  const file = program.getSourceFile(name);
  const silenced = [...source.matchAll(/@ts-(?:nocheck|ignore)|(?::|\bas) any\b(?! \w)/g)].map((match) => ({
    start: match.index,
    messageText: `"${match[0]}" turns the check off. Give a real type.`,
  }));
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file), ...silenced].map(
    ({ start, messageText }) =>
      `${path}:${firstLine + file.getLineAndCharacterOfPosition(start).line}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`,
  );
});

for (const problem of problems) console.error(problem);
console.log(`Compiled ${modules.size} blocks of the manual. Problems: ${problems.length}.`);
if (problems.length > 0 || modules.size === 0) process.exitCode = 1;
