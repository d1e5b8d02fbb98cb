import { accessSync, constants, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf, type WrapBackend } from "@troupe/core";
import { createRecorder, createReplayer } from "@troupe/testing";
import { decodeText } from "@troupe/troupe/text-files";
import { usageError } from "./exit-code.ts";
import { counted } from "./output/figures.ts";
import { exactJson } from "./output/plain-text.ts";

/** A run that is being recorded or replayed. */
export interface Recording {
  wrapBackend: WrapBackend;
  /** Call after the request settles. Returns a note for the user. Throws if a replay differed from its recording. */
  finish(): string | undefined;
}

/** Recognises a recording by its start, so a truncated one matches and a file that only mentions the key does not. */
const recordingStart = /^\s*\{\s*"troupeRecording"\s*:/;

export function recordTo(file: string): Recording {
  try {
    // Check that the file can be written now, before any model is paid.
    mkdirSync(dirname(file), { recursive: true });
    const existing = statSync(file, { throwIfNoEntry: false });
    if (existing?.isDirectory()) throw new Error("it is a folder");
    if (existing?.size && !recordingStart.test(decodeText(readFileSync(file), file)))
      throw new Error("it holds something other than a recording");
    accessSync(existing ? file : dirname(file), constants.W_OK);
  } catch (thrown) {
    throw usageError(`Cannot record to ${file}: ${messageOf(thrown)}. Name another file.`);
  }
  const { wrapBackend, recording } = createRecorder();
  return {
    wrapBackend,
    finish() {
      const recorded = recording();
      if (recorded.turns.length === 0) return `No member took a turn, so ${file} was not written.`;
      writeFileSync(file, `${exactJson(recorded, 2)}\n`);
      return `Recorded ${counted(recorded.turns.length, "turn")} in ${file}.`;
    },
  };
}

export function replayFrom(file: string): Recording {
  try {
    const { wrapBackend, verify } = createReplayer(JSON.parse(decodeText(readFileSync(file), file)));
    return { wrapBackend, finish: () => void failOnDrift(verify) };
  } catch (thrown) {
    throw usageError(`Cannot replay ${file}, which should come from troupe ask --record: ${messageOf(thrown)}`);
  }
}

/** Rethrows a replay mismatch as a plain Error, so that the command exits as failed (1), not as bad usage (2). */
function failOnDrift(verify: () => void): void {
  try {
    verify();
  } catch (cause) {
    throw new Error(messageOf(cause), { cause });
  }
}
