import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createTroupe } from "troupe";
import { onTestFinished } from "vitest";

/** The runs in a file of cli-fixtures, which packages/e2e records from the real CLIs. */
export function recorded(name) {
  const runs = [];
  let stdout = "";
  for (const line of readFileSync(new URL(`cli-fixtures/${name}.jsonl`, import.meta.url), "utf8").split(/(?<=\n)/)) {
    if (!line.startsWith('{"exit"')) stdout += line;
    else {
      runs.push({ stdout, ...JSON.parse(line) });
      stdout = "";
    }
  }
  return runs;
}

export const printing = (...lines) => ({ stdout: lines.map((line) => `${JSON.stringify(line)}\n`).join("") });

/** A spawn function that plays `runs` in order, and keeps what it was asked. A run may hang until it is ended. */
export function playing(runs, chunkSize = Number.POSITIVE_INFINITY) {
  const requests = [];
  const spawn = async (request) => {
    const { stdout, stderr = "", exit = { code: 0 }, hangs } = runs[requests.push(request) - 1];
    const bytes = Buffer.from(stdout);
    for (let at = 0; at < bytes.length; at += chunkSize) {
      request.onStdout(bytes.subarray(at, at + chunkSize));
      await new Promise(setImmediate);
    }
    request.onStderr(stderr);
    if (hangs && !request.signal.aborted) await new Promise((end) => request.signal.addEventListener("abort", end));
    return exit;
  };
  return Object.assign(spawn, { requests });
}

/** A troupe whose ensemble "it" is this one member. Its environment is `env` and nothing else. */
export async function solo(agent, env = {}, clock?) {
  const troupe = await createTroupe({ ensembles: { it: { agent } } }, { env, clock });
  onTestFinished(() => troupe.close());
  return troupe;
}

/** A member that runs `script` in a Node process of its own. */
export const node = (script, options = {}) => ({
  backend: "command",
  command: process.execPath,
  args: ["-e", script.replaceAll("${", "$$${")],
  ...options,
});

/** The events of one request to "it". A failure is the last of them. */
export async function eventsOf(troupe, prompt = "Hi.", options = {}) {
  const events = [];
  try {
    for await (const event of troupe.stream("it", prompt, options)) events.push(event);
  } catch (error) {
    events.push({ type: "thrown", error });
  }
  return events;
}

export const ofType = (events, wanted) => events.filter(({ type }) => type === wanted);

/** The text deltas, with "|" for each discard. */
export const preview = (events) =>
  events.flatMap(({ type, text }) => (type === "discard" ? "|" : type === "text" ? text : [])).join("");

export function scratchFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "troupe-test-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A zombie has ended: some containers just never reap it. */
export function isRunning(pid) {
  try {
    return !execFileSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" }).includes("Z");
  } catch (error) {
    if (error.status === 1) return false;
    throw error;
  }
}
