import { constants } from "node:os";
import { TroupeError } from "@troupe/core";
import { exitCodes, isUsageError } from "./exit-code.ts";
import { Screen } from "./output/screen.ts";

/** What every command is given. */
export interface Context {
  screen: Screen;
  /** Aborts when the process has to end. The command then closes what it opened, and returns or throws. */
  signal: AbortSignal;
  /** Marks the command as a service: a signal then means exit code 0, and shutdown may take `graceMs` longer. */
  runUntilSignalled(graceMs: number): void;
}

/** How long a command may take to shut down before the process is forced to exit. */
const closingMs = 15_000;

const codeOfSignal = (name: NodeJS.Signals) => 128 + constants.signals[name];

/** Runs a command and exits. Handles signals, broken pipes, uncaught errors, flushing and the exit code. */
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
      // Under npm, one Ctrl-C arrives twice. Only a signal that comes over a second later forces an immediate exit.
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

  // The event loop is empty but the command has not finished. Node would otherwise exit silently with code 0.
  process.on("beforeExit", () => {
    screen.fail("The work waits for something that can no longer come, such as a resume or a notify.");
    end(exitCodes.failed, "It could not finish.");
  });

  const runUntilSignalled = (ms: number) => {
    graceMs = ms;
  };
  const exitCode = await command({ screen, signal: ending.signal, runUntilSignalled }).then(
    // If the command finished, keep its exit code even though the reader closed the pipe early, as `head` does.
    (code) => (endedWith === codeOfSignal("SIGPIPE") ? code : (endedWith ?? code)),
    (thrown) => {
      if (endedWith) return endedWith;
      screen.fail(thrown);
      return isUsageError(thrown) ? exitCodes.usage : exitCodes.failed;
    },
  );
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  // Exit explicitly, because modules that the config loaded may have left timers or sockets open.
  process.exit(outputLost ? exitCode || exitCodes.failed : exitCode);
}

/** Resolves one event-loop turn after the stream is flushed, so that a failed write has been reported by then. */
const flushed = (stream: NodeJS.WriteStream) => new Promise((done) => stream.write("", () => setImmediate(done)));
