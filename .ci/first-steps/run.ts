// Follows the README and the getting-started page as a newcomer would: each in an empty folder, with the tarball that
// is the argument, against local providers. The commands, configs and programs are the pages' own blocks, in order.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { readPage } from "../../.tools/docs/pages.mjs";
import { answer, startProviders } from "./providers.ts";

assert(process.argv[2], "Give the path of the tarball that npm pack made.");
const tarball = resolve(process.argv[2]);
const install = "npm install git+file:///path/to/troupe";
const scratch = mkdtempSync(join(tmpdir(), "troupe-first-steps-"));
const providers = await startProviders();

const env = {
  // npm keeps its settings. Keys must come from the .env file that the pages write.
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^TROUPE_|_API_KEY$/.test(name))),
  OPENAI_BASE_URL: `${providers.url}/v1`,
  ANTHROPIC_BASE_URL: providers.url,
  no_proxy: [process.env.no_proxy ?? process.env.NO_PROXY, "127.0.0.1"].filter(Boolean).join(),
  // npx must run the installed Troupe, and never fetch a package of that name.
  npm_config_yes: "false",
  NO_COLOR: "1",
  TARBALL: tarball,
  LAST_FOLDER: join(scratch, "last-folder"),
};

/** Runs commands until one fails, which throws. Gives what they printed, and the folder that they ended in. */
async function shell(commands, cwd) {
  const script = `${commands}\npwd > "$LAST_FOLDER"`;
  const running = promisify(execFile)("bash", ["-euo", "pipefail", "-c", script], { cwd, env, timeout: 300_000 });
  running.child.stdin.end();
  const { stdout, stderr } = await running;
  return { output: stdout + stderr, cwd: readFileSync(env.LAST_FOLDER, "utf8").trim() };
}

/** Follows a page from the block that installs Troupe. The blocks above that one are about working in a clone. */
async function follow(page, preparation = "") {
  const { blocks } = readPage(page);
  const first = blocks.findIndex(({ text }) => text.includes(install));
  assert(first >= 0, `${page} no longer says "${install}".`);
  let { cwd } = await shell(preparation, mkdtempSync(join(scratch, "reader-")));
  let output = "";
  for (const { language, text, file, line } of blocks.slice(first)) {
    if (language === "sh") {
      const step = await shell(text.replace(install, 'npm install "$TARBALL"'), cwd);
      cwd = step.cwd;
      output += step.output;
    } else if (language === "yaml" || file) writeFileSync(join(cwd, file ?? "troupe.yaml"), `${text}\n`);
    else assert.equal(language, "text", `${page}:${line} cannot be followed: its first line must name its file.`);
  }
  assert.deepEqual(providers.refused, [], `${page} names a model that is not served.`);
  assert.doesNotMatch(output, /^(warning|error)\b|no vote \((?!cancelled)/m);
  return { output, cwd };
}

try {
  // The README's reader has a project with a change in it.
  const project = "npm init -y; git init -q; echo old > notes.txt; git add notes.txt; echo new > notes.txt";
  const readme = await follow("README.md", project);
  const vote = /^CONSENSUS: approve \(\d of 3, round 1\)/gm;
  assert.equal(readme.output.match(vote)?.length, 2, `The command and the program should each vote:\n${readme.output}`);
  // Two members cost $0.003 each, and one half of that. The last to answer is cancelled once the others agree.
  const costs = [/ \$(0\.\d+) /, / (0\.\d+)$/m].map((shown) => Number(shown.exec(readme.output)?.[1]));
  assert(
    costs.every((cost) => cost >= 0.0045 && cost <= 0.0075),
    `Each vote should show its cost:\n${readme.output}`,
  );
  console.log(`first steps: README.md runs to two votes, which cost $${costs.join(" and $")}`);

  const { output, cwd } = await follow("docs/getting-started.md");
  assert.match(output, /^echo: hello$/m);
  assert.equal(output.match(vote)?.length, 2, `The command and the program should each vote:\n${output}`);
  assert.match(output, / \$0\.0015 /);
  assert(output.includes(`${answer} 0.0015\n`), `The program should print an answer and its cost:\n${output}`);
  console.log("first steps: docs/getting-started.md runs to an answer that costs $0.0015, and a vote");

  // The same steps must fail with a retired model, or their success above would say nothing about the models.
  writeFileSync(join(cwd, "troupe.yaml"), "ensembles: { assistant: { agent: { model: gpt-5-mini } } }");
  assert.match((await shell("npx troupe check", cwd)).output, /^warning: .*gpt-5-mini was retired/m);
  await assert.rejects(shell("npx troupe ask assistant Hello", cwd), { code: 1 });
  assert.deepEqual(providers.refused, ["gpt-5-mini"]);
  console.log("first steps: a retired model gets a warning from troupe check, and a 404 from the provider");
} finally {
  providers.close();
  rmSync(scratch, { recursive: true, force: true });
}
