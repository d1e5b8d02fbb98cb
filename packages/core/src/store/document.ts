import type { z } from "zod";
import type { Json } from "../values/json.ts";
import { applyEdits, editsBetween, editsSchema, snapshot } from "./json-edits.ts";
import type { Write } from "./rows.ts";

const smallestWorthCompacting = 16 * 1024;

/** A JSON value kept as a log of edits, so that saving it costs what has changed and not what it holds. */
export class Document {
  readonly key: string;
  /** The value as the store has it. This is a private copy, because users' code may change its own values in place. */
  #stored: Json = {};
  #logSize = 0;
  #compactAt = smallestWorthCompacting;
  #mustRewrite = false;
  #fault: unknown;

  constructor(key: string, log: readonly string[] = []) {
    this.key = key;
    try {
      for (const edits of log) {
        // An empty row is damage too, and must not pass for an empty document.
        this.#logSize += edits.length || 1;
        this.#stored = applyEdits(this.#stored, editsSchema.parse(JSON.parse(edits)));
      }
    } catch (fault) {
      this.#fault = fault;
      this.#mustRewrite = true;
    }
  }

  get isEmpty(): boolean {
    return this.#logSize === 0;
  }

  /** Throws if the log is damaged, or its value does not fit `schema`. */
  read<Value>(schema: z.ZodType<Value>): Value {
    if (this.#fault) throw this.#fault;
    return schema.parse(snapshot(this.#stored));
  }

  save(writes: Write[], value: unknown): void {
    const edits = editsBetween(this.#stored, value);
    if (edits.length === 0 && !this.#mustRewrite) return;
    this.#stored = applyEdits(this.#stored, edits);
    const text = JSON.stringify(this.isEmpty ? [{ at: [], set: this.#stored }] : edits);
    this.#logSize += text.length;

    const mayRewrite = this.#mustRewrite || this.#logSize > this.#compactAt;
    const whole = mayRewrite ? JSON.stringify([{ at: [], set: this.#stored }]) : undefined;
    if (whole && (this.#mustRewrite || whole.length * 2 < this.#logSize)) {
      writes.push({ call: "deleteDocument", args: [this.key] }, { call: "appendEdits", args: [this.key, whole] });
      this.#logSize = whole.length;
      this.#mustRewrite = false;
    } else {
      writes.push({ call: "appendEdits", args: [this.key, text] });
    }
    // Serializing the whole value is costly, so compaction is next considered when the log has doubled.
    if (whole) this.#compactAt = Math.max(this.#logSize * 2, smallestWorthCompacting);
  }

  /** Makes the next save rewrite the whole document, because edits would build on a save that never reached the store. */
  saveFailed(): void {
    this.#mustRewrite = true;
  }
}
