import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "tsdown";
import { afterAll, beforeAll, onTestFinished } from "vitest";

const inRepo = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

/** Gives the function that starts service.ts as a process. It is bundled first, so that each start takes little time. */
export function services() {
  let outDir = "";
  beforeAll(async () => {
    // Under node_modules, from where it finds the dependencies.
    mkdirSync(inRepo("node_modules/.cache"), { recursive: true });
    outDir = mkdtempSync(inRepo("node_modules/.cache/troupe-service-"));
    await build({
      config: false,
      cwd: inRepo(""),
      entry: [inRepo("packages/sqlite/test/service.ts")],
      alias: { troupe: inRepo("packages/troupe/src/index.ts") },
      deps: { alwaysBundle: [/^(@troupe|troupe|xstate|yaml|zod)($|\/)/], onlyBundle: false },
      outDir,
      dts: false,
      outputOptions: { codeSplitting: false },
      logLevel: "error",
    });
  });
  afterAll(() => rmSync(outDir, { recursive: true, force: true }));
  return (settings) => startService(join(outDir, "service.mjs"), settings);
}

function startService(program, settings) {
  const child = fork(program, [JSON.stringify(settings)], { env: {}, execArgv: [] });
  const calls = new Map();
  const warnings = [];
  const ended = once(child, "close").then(([code, signal]) => {
    for (const { reject } of calls.values()) reject({ code: "died" });
    return signal ?? code;
  });
  const kill = () => {
    child.kill("SIGKILL");
    return ended;
  };
  onTestFinished(kill);
  child.on("message", ({ id, event, message, value, error }) => {
    if (event === "warning") warnings.push(message);
    else if (error) calls.get(id).reject(error);
    else calls.get(id)?.resolve(value);
  });
  const starting = once(child, "message");

  return {
    pid: child.pid,
    warnings,
    /** It is about to open the store. */
    starting,
    ended,
    kill,
    /** A call of the `Troupe` interface. It rejects with the code `died` if the process does. */
    call: (method, ...args) =>
      new Promise((resolve, reject) => {
        const id = calls.size;
        calls.set(id, { resolve, reject });
        child.send({ id, method, args }, (error) => error && reject({ code: "died" }));
      }),
  };
}
