import { defaultMemoryBytes } from "@troupe/core";
import { configError } from "../problems.ts";
import type { Source } from "./source.ts";

/** Roughly how many bytes of heap each part of a config takes, as measured on Node and rounded up. */
export const heapCosts = {
  /** A token with its syntax node, its value and its location, or with the error that it causes. */
  token: 260,
  /** Code is compiled by Babel, whose nodes are larger. */
  codeToken: 1200,
  /** A line break, an escape or a variable inside text, at each of which a parser cuts the text. */
  textPiece: 200,
  /** The YAML parser builds double-quoted text one character at a time. */
  quotedCharacter: 22,
  value: 400,
  ensemble: 6000,
  member: 6000,
  /** One of a pool's workers, before it is used. */
  agent: 320,
};

/**
 * Adds up the heap that a config is about to take, and refuses the config before it would crash the process. The file's
 * size does not tell: 5 MB can be one text or two million values, and aliases and templates multiply what is written.
 */
export class HeapAllowance {
  // No request is in memory yet, so a config may take more than requests are given.
  #bytesLeft = defaultMemoryBytes() * 1.6;

  take(bytes: number, source: Source | undefined): void {
    this.#bytesLeft -= bytes;
    if (this.#bytesLeft >= 0) return;
    const message =
      "the config has too many values, lines or members for this process's memory. Make it smaller, or raise Node's --max-old-space-size";
    throw configError([{ source, message }]);
  }
}

/** The heap that the line breaks, escapes and variables in a file take while it is parsed. */
export function costOfPieces(text: string): number {
  const cut = /[\n\\$]|''/g;
  let count = 0;
  while (cut.test(text)) count++;
  return count * heapCosts.textPiece;
}
