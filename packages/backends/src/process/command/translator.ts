import { TroupeError } from "@troupe/core";
import { costOf } from "../../price.ts";
import { JsonLinesTranslator, maxOutputLength, objectIn } from "../json-lines.ts";
import type { Report } from "../report.ts";
import type { Ending, Translator } from "../run-program.ts";
import { eventSchema, eventTypes } from "./events.ts";
import type { CommandOptions } from "./options.ts";

type Reporter = Pick<Report<unknown>, "emit" | "spend" | "nextStep" | "answeredBy">;

/** Finds out whether a command prints text or events, and hands its output to the translator for that. */
export class CommandTranslator implements Translator {
  readonly #translators: Record<"text" | "events", Translator>;
  readonly #stdin: string;
  #chosen: Translator | undefined;
  #undecided = "";
  #length = 0;

  constructor(report: Reporter, options: CommandOptions, stdin: string) {
    const { stdout = "auto" } = options;
    this.#translators = { text: textTranslator(report), events: new EventTranslator(report, options) };
    this.#stdin = stdin;
    if (stdout !== "auto") this.#chosen = this.#translators[stdout];
  }

  async read(text: string): Promise<void> {
    this.#length += text.length;
    if (this.#length > maxOutputLength) {
      throw new TroupeError("provider_error", "The command printed more than 32 MB. Have it print less.");
    }
    if (this.#chosen) return this.#chosen.read(text);
    const isFirst = this.#undecided === "";
    this.#undecided += text;
    if (!isFirst && !text.includes("\n")) return;
    // Decide now, unless the output so far is blank or an unfinished line that starts like a JSON event.
    if (!/^\s*(\{[^\n]*)?$/.test(this.#undecided)) await this.#decide();
  }

  async end(ending: Ending): Promise<string | TroupeError> {
    return (this.#chosen ?? (await this.#decide())).end(ending);
  }

  async #decide(): Promise<Translator> {
    const [firstLine = ""] = this.#undecided.trimStart().split("\n", 1);
    // A line that is part of stdin is never an event, so a prompt that `cat` echoes cannot pose as one.
    const isEvent = eventSchema.safeParse(objectIn(firstLine)).success && !this.#stdin.includes(firstLine.trim());
    this.#chosen = this.#translators[isEvent ? "events" : "text"];
    await this.#chosen.read(this.#undecided);
    return this.#chosen;
  }
}

function textTranslator(report: Reporter): Translator {
  let answer = "";
  /** A trailing line break, held back until more text follows, because the output's last one is not part of the answer. */
  let held = "";
  return {
    read(piece) {
      const pending = held + piece;
      held = /\r?\n?$/.exec(pending.slice(-2))?.[0] ?? "";
      const text = pending.slice(0, pending.length - held.length);
      answer += text;
      report.emit({ type: "text", text, final: true });
    },
    end: async ({ code, crash }) => (code === 0 ? answer : crash(answer)),
  };
}

class EventTranslator extends JsonLinesTranslator {
  readonly #report: Reporter;
  readonly #options: CommandOptions;
  #firstOutcome: string | TroupeError | undefined;
  #toolsRan = false;

  constructor(report: Reporter, options: CommandOptions) {
    super();
    this.#report = report;
    this.#options = options;
  }

  protected outcome({ code, crash }: Ending): string | TroupeError {
    if (this.#firstOutcome instanceof TroupeError) return this.#firstOutcome;
    return code === 0 && this.#firstOutcome !== undefined ? this.#firstOutcome : crash(this.lastStray);
  }

  protected async onJson(value: unknown): Promise<void> {
    const { data: event, error } = eventSchema.safeParse(value);
    if (!event) {
      const { type } = Object(value);
      if (!eventTypes.has(type)) return;
      const faults = error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; ");
      this.#report.emit({ type: "warning", message: `The command's ${type} event was skipped (${faults}).` });
    } else if (event.type === "usage") {
      const { usage, cost } = event;
      this.#report.spend({ usage, cost: cost ?? (await costOf(usage, { price: this.#options.price })) });
    } else if (event.type === "result") {
      if (this.#firstOutcome === undefined) this.#report.answeredBy(event);
      this.#firstOutcome ??= event.text;
    } else if (event.type === "error") this.#firstOutcome ??= event.error;
    else if (this.#firstOutcome === undefined) {
      if (this.#toolsRan && (event.type === "text" || event.type === "reasoning")) {
        this.#toolsRan = false;
        this.#report.nextStep();
      }
      this.#toolsRan ||= event.type === "tool_result" && !event.providerExecuted;
      this.#report.emit(event);
    }
  }
}
