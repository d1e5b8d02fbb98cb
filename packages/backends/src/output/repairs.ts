import { TroupeError, type Turn } from "@troupe/core";
import { compileOutput, type Output } from "./output.ts";
import type { Form } from "./schema.ts";

/** How often a model is asked again in one turn after an answer that cannot be used. */
const maxRepairs = 2;

/** Checks the answers of one turn against its output schema, and counts how often the model is asked again. */
export class Repairs {
  readonly output: Output | undefined;
  count = 0;
  readonly #emit: Turn["emit"];

  constructor({ output, emit }: Pick<Turn, "output" | "emit">) {
    this.#emit = emit;
    this.output = output && compileOutput(output);
    if (this.output?.warning) emit({ type: "warning", message: this.output.warning });
  }

  /**
   * Returns the fields of the turn's result, or withdraws the answer and returns the prompt with which to ask again.
   * An answer that the token limit cut is returned unparsed, since the next answer would be cut too.
   */
  async check(text: string, form: Form, isCut = false): Promise<{ text: string; parsed?: unknown } | string> {
    const parsed = await this.output?.parse(text, form);
    if (parsed?.ok) return { text: parsed.text, parsed: parsed.value };
    if (!parsed || isCut) return { text };
    const cause = `The answer did not fit the output schema in ${maxRepairs + 1} tries: ${parsed.problem.replace(/\.$/, "")}.`;
    this.countOrThrow(`${cause} Describe the fields, loosen the schema or use a stronger model.`);
    this.#emit({ type: "discard" });
    return `Your answer could not be used. ${parsed.problem}\nAnswer again with the corrected JSON and nothing else.`;
  }

  /** Counts one repair. Throws `invalid_output` with this message if the turn has no repair left. */
  countOrThrow(message: string): void {
    if (this.count++ === maxRepairs) throw new TroupeError("invalid_output", message);
  }
}
