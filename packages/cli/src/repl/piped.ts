import { addAbortSignal } from "node:stream";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { abortable } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { decodeLines } from "@troupe/troupe/text-files";
import { formatAddress } from "../address.ts";
import { exitCodes, usageError } from "../exit-code.ts";
import type { Host } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { EntryJoiner } from "./entry-joiner.ts";
import { Session } from "./session.ts";
import { waitForTells } from "./waiting.ts";

/** Runs the REPL on piped input. A failed command sets the exit code, but later commands still run. */
export async function runPiped(troupe: Troupe, host: Host, { screen, signal }: Context): Promise<number> {
  screen.usePlainOutput();
  if (process.stdin.isTTY) screen.note("The output is not a terminal, so there is no prompt. Ctrl-D ends the input.");
  const session = new Session(troupe, host, screen);
  try {
    await session.open();
    await runLines(session, signal).catch((thrown) => {
      signal.throwIfAborted();
      session.fail(thrown);
    });
    await finishTells(session, signal);
  } finally {
    await session.close();
  }
  return session.hasFailed ? exitCodes.failed : exitCodes.done;
}

async function runLines(session: Session, signal: AbortSignal): Promise<void> {
  const joiner = new EntryJoiner();
  let startedAt = 0;
  for await (const { number, text, problem } of decodeLines(addAbortSignal(signal, process.stdin), "standard input")) {
    if (problem !== undefined) throw usageError(`standard input:${number}: ${problem}`);
    if (!joiner.isOpen) startedAt = number;
    const entry = joiner.push(text);
    if (entry !== undefined) await session.run(entry, signal, `line ${startedAt}`);
    // Yield to the event loop, or a long buffered input would block tells, timers and signals.
    await nextEventLoopTurn();
    signal.throwIfAborted();
    if (session.wantsToLeave) return;
  }
  if (joiner.isOpen) session.fail('The input ended after a \\ or inside a """ block.', `line ${startedAt}`);
}

/** Waits for the tells that the script did not collect and prints their results, so that no work is lost. */
async function finishTells(session: Session, signal: AbortSignal): Promise<void> {
  const left = session.tells.unseen();
  if (left.length > 0) session.screen.note(`Collecting ${counted(left.length, "tell")} before leaving.`);
  const halted = new Set<string>();
  for (const tell of left) {
    const address = formatAddress(tell);
    if (!tell.result && !halted.has(address)) {
      await waitForTells(session, tell, signal, (wanted) => abortable(tell.finished, wanted)).catch((thrown) => {
        signal.throwIfAborted();
        halted.add(address);
        session.fail(thrown);
      });
    }
    if (tell.result) session.showResult(tell.name, tell.token, tell.result);
  }
}
