import { PassThrough } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import { stripVTControlCharacters } from "node:util";
import { type ErrorJson, messageOf, TroupeError, type Turn } from "@troupe/core";
import type { Output } from "../output/index.ts";
import { environmentOf, locate, type Program } from "./program.ts";
import { Report, type ResponseInfo } from "./report.ts";
import { Secrets } from "./secrets.ts";
import { type ProcessExit, spawnProcess } from "./spawn.ts";
import { remainder, type Spending } from "./spending.ts";

export interface Ending extends ProcessExit {
  /** The end of it. */
  stderr: string;
  /** The error for a program that failed without saying why. */
  crash(lastOutput?: string): TroupeError;
}

/** Reads one program's output, and tells a `Report` of it. */
export interface Translator {
  /** Takes stdout, in pieces of any size. Throwing ends the program. */
  read(text: string): void | Promise<void>;
  /** The answer, once the program is gone. */
  end(ending: Ending): Promise<string | TroupeError>;
}

export interface Run<Session> {
  /** Unique in the turn. */
  key: string;
  program: Program;
  args: readonly string[];
  stdin: string;
  output?: Output;
  translator(report: Report<Session>): Translator;
}

interface Recorded<Session> {
  answer: string | ErrorJson;
  saved?: { session?: Session };
  total?: Spending;
  response?: ResponseInfo;
}

export interface RunResult<Session> extends Pick<Recorded<Session>, "saved" | "response"> {
  text: string;
}

const tailLength = 2000;

/** Runs a program once, or recalls that it has. Gives its answer and the session after it, or throws. */
export async function runProgram<Session>(
  turn: Turn<unknown, Session | undefined>,
  run: Run<Session | undefined>,
): Promise<RunResult<Session>> {
  const env = environmentOf(run.program);
  const secrets = new Secrets(env, run.program.options.env);
  const report = new Report(turn, secrets, run.output);

  const { answer, saved, total, response } = await turn.record(run.key, async (): Promise<Recorded<Session>> => {
    const translator = run.translator(report);
    const ended = await translator.end(await execute(run, env, secrets, translator, turn.signal));
    report.flush();
    const { saved, total, response } = report;
    const answer =
      typeof ended === "string" ? secrets.hide(ended) : ended.with({ message: secrets.hide(ended.message) }).toJSON();
    return { answer, ...(saved && { saved }), ...(total && { total }), ...(response && { response }) };
  });

  // When the record is handed back after a crash, nothing of it has been told yet.
  if (saved) turn.checkpoint(saved.session);
  const untold = total && remainder(report.emitted, total);
  if (untold) turn.emit({ type: "usage", ...untold });
  if (typeof answer !== "string") throw TroupeError.fromJSON(answer);
  return { text: answer, saved, response };
}

async function execute(
  { program, args, stdin }: Pick<Run<unknown>, "program" | "args" | "stdin">,
  env: Record<string, string>,
  secrets: Secrets,
  translator: Translator,
  cancelled: AbortSignal,
): Promise<Ending> {
  cancelled.throwIfAborted();
  const command = locate(program);
  if (typeof command !== "string") throw command;

  const stdout = new PassThrough({ encoding: "utf8" });
  const decoder = new StringDecoder();
  let tail = "";
  // Keys are hidden before the cut, which could leave half of one.
  const stderr = secrets.stream((text) => {
    tail = (tail + text).slice(-tailLength);
  });
  const stop = new AbortController();
  const onCancel = () => stop.abort(cancelled.reason);
  cancelled.addEventListener("abort", onCancel);

  const { cwd, spawn = spawnProcess } = program.options;
  const running = async () => {
    try {
      const { code, signal } = await spawn({
        ...{ command, args, cwd, env, stdin, signal: stop.signal },
        onStdout: (chunk) => void (stdout.writable && stdout.write(chunk)),
        onStderr: (chunk) => stderr.push(decoder.write(Buffer.from(chunk))),
      });
      return { code, signal };
    } catch (thrown) {
      throw failedStart(program, thrown, secrets);
    } finally {
      stdout.end();
    }
  };
  const reading = async () => {
    for await (const text of stdout) await translator.read(text);
  };
  const [exit] = await Promise.allSettled([running(), reading().catch((thrown) => stop.abort(thrown))]);
  cancelled.removeEventListener("abort", onCancel);
  stop.signal.throwIfAborted();
  if (exit.status === "rejected") throw exit.reason;

  stderr.flush();
  const ending = { ...exit.value, stderr: printable(tail) };
  return { ...ending, crash: (lastOutput = "") => crash(program.name, ending, printable(secrets.hide(lastOutput))) };
}

function printable(text: string): string {
  return stripVTControlCharacters(text)
    .replace(/[^\P{Cc}\n\t]|\p{Cs}/gu, "")
    .trim();
}

function crash(name: string, { code, signal, stderr }: Omit<Ending, "crash">, lastOutput: string): TroupeError {
  const how = code === null ? `was ended by ${signal ?? "a signal"}` : `exited with code ${code}`;
  const evidence = stderr
    ? `The end of its stderr:\n${stderr}`
    : lastOutput
      ? `Its stderr is empty, and its output ends:\n${printable(lastOutput.slice(-200))}`
      : "Its stderr is empty. Run it by hand to see why.";
  return new TroupeError("provider_error", `${name} ${how}${code === 0 ? " but gave no result" : ""}. ${evidence}`);
}

/** It has no `cause`, because Node's error carries the arguments. */
function failedStart({ name, remedy }: Program, thrown: unknown, secrets: Secrets): TroupeError {
  if (thrown instanceof TroupeError) return thrown;
  const failed = `${name} could not be started (${secrets.hide(messageOf(thrown))}).`;
  switch (Object(thrown).code) {
    case "ENOENT":
      return new TroupeError(
        "invalid_config",
        `${failed} It, or the interpreter in its #! line, is missing. ${remedy}`,
      );
    case "E2BIG":
      return new TroupeError("invalid_config", `${failed} Its instructions, output schema, args or env are too long.`);
    case "EAGAIN":
    case "EMFILE":
    case "ENOMEM":
      return new TroupeError("overloaded", `${failed} The machine is at a limit: run fewer members at once.`);
    default:
      return new TroupeError("provider_error", failed);
  }
}
