import { once } from "node:events";
import { inspect, styleText } from "node:util";
import { messageOf, TroupeError } from "@troupe/core";
import { isUsageError } from "../exit-code.ts";
import { layOut } from "./columns.ts";
import { exactJson, oneLine, plainText } from "./plain-text.ts";
import { startSpinner } from "./spinner.ts";

type Style = Parameters<typeof styleText>[0];

/** A line that is being typed, which output has to go above. */
export interface TypedLine {
  hide(): void;
  show(): void;
}

const labelColours = ["cyan", "magenta", "green", "blue", "yellow"] as const;

export const canDraw = (stream: NodeJS.WriteStream) => stream.isTTY === true && process.env.TERM !== "dumb";

/** All that the command shows goes through here, and loses its control characters on the way. */
export class Screen {
  /** Set while a prompt is up. */
  typedLine: TypedLine | undefined;
  readonly #results = process.stdout;
  #remarks: NodeJS.WriteStream = process.stderr;
  #decorated = true;
  #statusShown = false;
  #midLine = false;
  #speaker: object | undefined;
  #held: (() => void)[] | undefined;
  readonly #warned = new Set<string>();
  readonly #colours = new Map<string, Style>();

  /** Whether results and remarks both reach a person, who should then see an answer only once. */
  get isLive(): boolean {
    return this.#decorated && this.#results.isTTY === true && this.#remarks.isTTY === true;
  }

  get canSpin(): boolean {
    return this.#decorated && canDraw(this.#remarks);
  }

  /** For a session at a terminal, where remarks are part of the dialogue. */
  useOneStream(): void {
    this.#remarks = this.#results;
  }

  /** No colours and no spinner, even at a terminal. */
  usePlainOutput(): void {
    this.#decorated = false;
  }

  /** A result, on standard output. */
  print(text: string): void {
    this.#line(this.#results, plainText(text));
  }

  /** Waits for a slow reader, so that results do not pile up in memory. */
  async drained(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#results.writableNeedDrain) await once(this.#results, "drain", { signal });
  }

  /** Results in columns. */
  table(rows: readonly (readonly string[])[]): void {
    const cells = rows.map((row) => row.map(oneLine));
    for (const [first, rest] of layOut(cells, this.#results.columns || Infinity)) {
      this.#line(this.#results, this.#paint("bold", first, this.#results) + rest);
    }
  }

  note(text: string): void {
    this.#remark("dim", text);
  }

  /** A line of JSON, for a program that reads standard error. */
  log(entry: object): void {
    this.#line(this.#remarks, exactJson(entry));
  }

  /** Something that a person should not miss. */
  alert(text: string): void {
    this.#remark("yellow", text);
  }

  /** Says each thing once, however many turns repeat it. */
  warn(message: string): void {
    if (this.#warned.has(message)) return;
    if (this.#warned.size >= 1000) this.#warned.clear();
    this.#warned.add(message);
    this.alert(`warning: ${message}`);
  }

  fail(thrown: unknown, subject?: string): void {
    const known = thrown instanceof TroupeError && !isUsageError(thrown) ? thrown : undefined;
    const kind = known ? ` (${known.code}${known.agent ? `, from ${known.agent}` : ""})` : "";
    this.#remark("red", `error${kind}: ${subject ? `${subject}: ` : ""}${messageOf(thrown)}`);
    if (process.env.TROUPE_DEBUG && thrown instanceof Error) this.note(thrown.stack ?? inspect(thrown));
  }

  /** Live text, under `label` unless `speaker` was also the last to write. An aside is a dim line of its own. */
  speak(speaker: object, label: string, text: string, kind: "text" | "aside" = "text"): void {
    this.#whenFree(() => {
      const isNew = this.#speaker !== speaker;
      if (isNew) {
        const heading = this.#paint(this.#colourOf(label), `● ${oneLine(label)}`, this.#remarks);
        this.#line(this.#remarks, this.#speaker ? `\n${heading}` : heading);
      }
      if (kind === "aside") this.note(`  ${text}`);
      else this.#write(this.#results, isNew ? plainText(text).replace(/^\n+/, "") : plainText(text));
      this.#speaker = speaker;
    });
  }

  endLine(): void {
    this.#whenFree(() => this.#midLine && this.#write(this.#results, "\n"));
  }

  /** Shows what is being waited for, whenever nothing else is being written. Returns the function that ends it. */
  spin(describe: () => string): () => void {
    return this.canSpin ? startSpinner(describe, (line) => this.#drawStatus(line)) : () => {};
  }

  /** Keeps all output back, for as long as a question is up. Returns the function that lets it through. */
  hold(): () => void {
    this.endLine();
    this.#drawStatus(undefined);
    const held: (() => void)[] = [];
    this.#held = held;
    return () => {
      this.#held = undefined;
      for (const write of held) write();
    };
  }

  /** Styles a prompt, which its editor writes itself. */
  prompt(text: string): string {
    this.#speaker = undefined;
    return this.#paint("bold", plainText(text), this.#remarks);
  }

  #remark(style: Style, text: string): void {
    this.#line(this.#remarks, this.#paint(style, plainText(text), this.#remarks));
  }

  #line(stream: NodeJS.WriteStream, text: string): void {
    this.#whenFree(() => {
      this.endLine();
      this.#speaker = undefined;
      this.typedLine?.hide();
      this.#write(stream, text.endsWith("\n") ? text : `${text}\n`);
      this.typedLine?.show();
    });
  }

  #write(stream: NodeJS.WriteStream, text: string): void {
    if (text === "") return;
    this.#drawStatus(undefined);
    stream.write(text);
    this.#midLine = !text.endsWith("\n");
  }

  #whenFree(write: () => void): void {
    if (this.#held) this.#held.push(write);
    else write();
  }

  #drawStatus(line: string | undefined): void {
    const shows = line !== undefined && !this.#midLine && !this.#held;
    // With wrapping off, so that a long line stays one row, which can be erased.
    if (shows) this.#remarks.write(`\r\x1b[K\x1b[?7l${this.#paint("dim", oneLine(line), this.#remarks)}\x1b[?7h`);
    else if (this.#statusShown) this.#remarks.write("\r\x1b[K");
    this.#statusShown = shows;
  }

  #colourOf(label: string): Style {
    const colour = this.#colours.get(label) ?? labelColours[this.#colours.size % labelColours.length] ?? "cyan";
    this.#colours.set(label, colour);
    return colour;
  }

  #paint(style: Style, text: string, stream: NodeJS.WriteStream): string {
    const coloured = this.#decorated && canDraw(stream) && !process.env.NO_COLOR;
    return coloured ? styleText(style, text, { validateStream: false }) : text;
  }
}
