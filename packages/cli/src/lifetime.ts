import { constants } from "node:os";
import { TroupeError } from "@troupe/core";
import { exitCodes, isUsageError } from "./exit-code.ts";
import { Screen } from "./output/screen.ts";

/** What every command is given. */
export interface Context {
  screen: Screen;
  /** Aborts when the process has to end. The command then closes what it opened, and returns or throws. */
  signal: AbortSignal;
  /** For a service, which a signal ends as it should: with 0, and with `graceMs` more in which to do it. */
  runUntilSignalled(graceMs: number): void;
}

/** How long a command that was told to end may take over it. */
const closingMs = 15_000;

const codeOfSignal = (name: NodeJS.Signals) => 128 + constants.signals[name];

/** Runs a command as the whole life of this process: signals, broken pipes, stray errors, flushing and the exit code. */
export async function runProcess(command: (context: Context) => Promise<number>): Promise<never> {
  const screen = new Screen();
  const ending = new AbortController();
  let endedWith: number | undefined;
  let outputLost = false;
  let graceMs: number | undefined;

  const end = (exitCode: number, why: string) => {
    if (ending.signal.aborted) return;
    endedWith = exitCode;
    ending.abort(new TroupeError("cancelled", why));
    setTimeout(() => process.exit(exitCode || exitCodes.failed), closingMs + (graceMs ?? 0));
  };

  let firstSignalAt: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstSignalAt ??= Date.now();
      // Under npm one Ctrl-C arrives twice, from the terminal and from npm. A later one is a person who insists.
      if (Date.now() - firstSignalAt > 1000) process.exit(codeOfSignal(name));
      end(graceMs === undefined ? codeOfSignal(name) : exitCodes.done, `Ended by ${name}.`);
    });
  }

  process.stderr.on("error", () => {});
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE") return end(codeOfSignal("SIGPIPE"), "The reader of the output has left.");
    if (!outputLost && !ending.signal.aborted) screen.fail(`The output cannot be written: ${error.message}`);
    outputLost = true;
    end(exitCodes.failed, "The output cannot be written.");
  });

  process.on("uncaughtException", (thrown) => {
    screen.fail(thrown, "An error that nothing caught");
    end(exitCodes.failed, "Ended by an error that nothing caught.");
  });

  // Left alone, Node would exit with 0 and no word.
  process.on("beforeExit", () => {
    screen.fail("The work waits for something that can no longer come, such as a resume or a notify.");
    end(exitCodes.failed, "It could not finish.");
  });

  const runUntilSignalled = (ms: number) => {
    graceMs = ms;
  };
  const exitCode = await command({ screen, signal: ending.signal, runUntilSignalled }).then(
    // A reader that left early, as head does, is no failure of work that was already done.
    (code) => (endedWith === codeOfSignal("SIGPIPE") ? code : (endedWith ?? code)),
    (thrown) => {
      if (endedWith) return endedWith;
      screen.fail(thrown);
      return isUsageError(thrown) ? exitCodes.usage : exitCodes.failed;
    },
  );
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  // Explicitly, because a config's own modules may have left timers or sockets open.
  process.exit(outputLost ? exitCode || exitCodes.failed : exitCode);
}

/** A turn of the loop later, by when a failed write has been reported. */
const flushed = (stream: NodeJS.WriteStream) => new Promise((done) => stream.write("", () => setImmediate(done)));
