// Compares the built declarations with .api/types.md, or with --write updates it.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";

const repository = join(import.meta.dirname, "../..");
const committed = join(repository, ".api/types.md");
const manifest = join(repository, "package.json");

/** One module with each entry as a namespace, so that a type that several entries share is reported once. */
function allEntries() {
  return Object.entries(JSON.parse(readFileSync(manifest, "utf8")).exports)
    .filter(([, target]) => target.types)
    .map(([entry, target]) => {
      const name = entry.replace(".", "troupe").replace(/\W/g, "_");
      return `import * as ${name} from "../${target.default}";\nexport { ${name} };\n`;
    })
    .join("");
}

function extract(folder) {
  const entry = join(folder, "entries.d.ts");
  writeFileSync(entry, allEntries());
  const compilerOptions = { module: "nodenext", lib: ["es2023", "esnext.disposable"], types: ["node"], strict: true };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObject: {
      projectFolder: repository,
      mainEntryPointFilePath: entry,
      newlineKind: "lf",
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: "troupe",
        reportFolder: folder,
        reportTempFolder: join(folder, "draft"),
      },
      messages: { compilerMessageReporting: { default: { logLevel: "error" } } },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message) {
      message.handled = message.logLevel !== "error";
    },
  });
  if (!succeeded) throw new Error("API Extractor could not read the declarations.");
  return readFileSync(join(folder, "troupe.api.md"), "utf8");
}

/** Rewording a comment changes no API, and neither does adding one between the members of a union. */
const withoutComments = (code) =>
  code
    .replace(/^ *\/\/.*\n/gm, "")
    .replace(/ *\/\*\*.*?\*\//gs, "")
    .replace(/\}\n\s*\| \{/g, "} | {");

/** TypeScript lists inferred literals in the order in which it first met them, anywhere in the program. */
const withLiteralsSorted = (code) =>
  code
    .replace(/(?<=ZodEnum<\{\n)(?:.*;\n)+?(?= *\}>)/g, (members) =>
      members
        .split(/(?<=\n)/)
        .sort()
        .join(""),
    )
    .replace(/"[^"\n]*"(?: \| "[^"\n]*")+/g, (union) => union.split(" | ").sort().join(" | "));

const reportOf = (extracted) => `# The types of Troupe

Written by \`npm run api\` from the built declarations. Each namespace lists what one entry exports: \`troupe_server\` is
\`troupe/server\`. A type that is in none of them is met in a signature, but cannot be imported.

${withLiteralsSorted(withoutComments(extracted.slice(extracted.indexOf("```ts"))))}`;

const folder = mkdtempSync(join(repository, ".api-draft-"));
try {
  const report = reportOf(extract(folder));
  if (process.argv.includes("--write")) writeFileSync(committed, report);
  if (report === readFileSync(committed, "utf8")) console.log("The declarations match .api/types.md.");
  else {
    writeFileSync(join(folder, "types.md"), report);
    spawnSync("git", ["--no-pager", "diff", "--no-index", committed, join(folder, "types.md")], { stdio: "inherit" });
    console.error("The public types have changed. If that is meant, run `npm run api` and commit .api/types.md.");
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true });
}
