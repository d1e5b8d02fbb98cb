import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type ChatCompletionRequest, type FixtureResponse, LLMock } from "@copilotkit/aimock";
import { onTestFinished } from "vitest";

const root = fileURLToPath(new URL("../..", import.meta.url));

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "troupe-example-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

interface Launch {
  env?: Record<string, string>;
  cwd?: string;
  input?: string;
}

/** Starts it on the built package as `npm run example` does, with no variables but those given. */
export function launch(args: string[], { env, cwd = scratchFolder(), input = "" }: Launch = {}) {
  const child = spawn(process.execPath, ["node_modules/.bin/jiti", "examples/run.ts", ...args], {
    cwd: root,
    env: { INIT_CWD: cwd, JITI_FS_CACHE: "false", ...env },
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const seen = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      seen[name] += text;
    });
  }
  child.stdin.end(input);
  const ended = new Promise((resolve) => child.on("close", (code) => resolve({ code, ...seen })));
  return { child, seen, ended };
}

export const run = (args: string[], options?: Launch) => launch(args, options).ended;

type Answer = (last: string, request: ChatCompletionRequest) => FixtureResponse | Promise<FixtureResponse>;

/** A provider on loopback, and the variables that send an example to it. */
export async function mockProvider(answer: Answer) {
  const mock = new LLMock({ port: 0, host: "127.0.0.1" });
  const requests: ChatCompletionRequest[] = [];
  mock.on({ model: "gpt-6.1-terra" }, (request) => {
    requests.push(request);
    const last = request.messages.at(-1)?.content;
    return answer(typeof last === "string" ? last : (last ?? []).map(({ text }) => text).join(""), request);
  });
  await mock.start();
  onTestFinished(() => mock.stop());
  return {
    requests,
    env: { TROUPE_MODEL: "gpt-6.1-terra", OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${mock.url}/v1` },
  };
}

export const calling = (name: string, input: object) => ({ toolCalls: [{ name, arguments: JSON.stringify(input) }] });
