import { appendFileSync, chmodSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { hasSecretInYaml, messageOf } from "@troupe/core";
import { parseJson } from "../parse-json.ts";
import { stateFolder } from "../state-folder.ts";

const maxEntries = 1000;
const maxEntryLength = 100_000;

/** Whether the entry is a `start` command whose spec spells out a key. Such an entry is not saved. */
const hasLiteralKey = (entry: string) => /^\W*start\s/i.test(entry) && hasSecretInYaml(entry);

const toLine = (entry: string) => `${JSON.stringify(entry)}\n`;

/** The REPL's history, in a file that only its owner can read. Entries are appended as JSON lines, so REPLs can share it. */
export class History {
  /** Oldest first. */
  entries: string[] = [];
  #file: string | undefined;
  readonly #warn: (message: string) => void;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
    this.#file = process.env.TROUPE_HISTORY ?? join(stateFolder(), "history");
    this.#withFile((file) => {
      if (!existsSync(file) || !statSync(file).isFile()) return;
      chmodSync(file, 0o600);
      const parsed = readFileSync(file, "utf8").split("\n").map(parseJson);
      // A line that a crash cut short is not JSON, so it is skipped.
      const kept = parsed.filter((entry) => typeof entry === "string");
      this.entries = kept.slice(-maxEntries);
      if (kept.length > 2 * maxEntries) writeFileSync(file, this.entries.map(toLine).join(""));
    });
  }

  add(entry: string): void {
    if (entry.trim() === "" || entry === this.entries.at(-1)) return;
    this.entries = [...this.entries.slice(1 - maxEntries), entry];
    if (entry.startsWith(" ") || entry.length > maxEntryLength || hasLiteralKey(entry)) return;
    this.#withFile((file) => {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      appendFileSync(file, toLine(entry), { mode: 0o600 });
    });
  }

  #withFile(use: (file: string) => void): void {
    try {
      if (this.#file) use(this.#file);
    } catch (thrown) {
      this.#file = undefined;
      this.#warn(`History will not be saved: ${messageOf(thrown)}. Set TROUPE_HISTORY to another file.`);
    }
  }
}
