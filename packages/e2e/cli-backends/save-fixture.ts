import { writeFileSync } from "node:fs";

/** Long, or different in each run, and not read by any translator. */
const leftOut = new Set(
  `tools slash_commands terminal_slash_commands skills plugins capabilities memory_paths messaging_socket_path
  subagent_stats tool_use_result tool_result_meta uuid timestamp written_at`.split(/\s+/),
);

/** One line of the file for each line of stdout, and after each run one for its exit and stderr. */
export function saveFixture(name, runs, { home, url }) {
  const lines = runs.flatMap(({ stdout, stderr, exit }) => [
    ...Buffer.concat(stdout).toString().split("\n").filter(Boolean).map(trimmed),
    JSON.stringify({ exit, stderr: Buffer.concat(stderr).toString() }),
  ]);
  const scrubbed = lines
    .join("\n")
    .replaceAll(home, "/home/user")
    .replaceAll(home.replaceAll("/", "-"), "-home-user")
    .replaceAll(url, "http://127.0.0.1:4010");
  writeFileSync(new URL(`../../backends/test/cli-fixtures/${name}.jsonl`, import.meta.url), `${scrubbed}\n`);
}

function trimmed(line) {
  return JSON.stringify(JSON.parse(line), (key, value) =>
    leftOut.has(key) || key.endsWith("_ms") ? undefined : value,
  );
}
