import { once } from "node:events";
import { inspect, styleText } from "node:util";
import { messageOf, TroupeError } from "@troupe/core";
import { isUsageError } from "../exit-code.ts";
import { hidePasswords } from "../hide-passwords.ts";
import { layOut } from "./columns.ts";
import { exactJson, oneLine, plainText } from "./plain-text.ts";

type Style = Parameters<typeof styleText>[0];

/** The line that the user is typing. It is hidden and redrawn so that output appears above it. */
export interface TypedLine {
  hide(): void;
  show(): void;
}

const spinnerFrames = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const labelColours = ["cyan", "magenta", "green", "blue", "yellow"] as const;

export const canDraw = (stream: NodeJS.WriteStream) => stream.isTTY === true && process.env.TERM !== "dumb";

/** All of the command's output goes through this class, which strips control characters from it. */
export class Screen {
  /** Set while a prompt is up. */
  typedLine: TypedLine | undefined;
  readonly #results = process.stdout;
  #diagnostics: NodeJS.WriteStream = process.stderr;
  #decorated = true;
  #statusShown = false;
  #midLine = false;
  #speaker: object | undefined;
  #held: (() => void)[] | undefined;
  readonly #warned = new Set<string>();
  readonly #colours = new Map<string, Style>();

  /** Whether both output streams are terminals, so that a streamed answer should not be printed again at the end. */
  get isLive(): boolean {
    return this.#decorated && this.#results.isTTY === true && this.#diagnostics.isTTY === true;
  }

  get canSpin(): boolean {
    return this.#decorated && canDraw(this.#diagnostics);
  }

  /** Sends diagnostics to standard output too, for the interactive REPL, where they are part of the dialogue. */
  useOneStream(): void {
    this.#diagnostics = this.#results;
  }

  /** Turns off colours and the spinner, even at a terminal. */
  usePlainOutput(): void {
    this.#decorated = false;
  }

  /** Prints a result on standard output. `style` applies only at a terminal. */
  print(text: string, style?: Style): void {
    this.#line(this.#results, style ? this.#paint(style, plainText(text), this.#results) : plainText(text));
  }

  /** Waits until standard output has drained, so that results do not pile up in memory behind a slow reader. */
  async drained(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#results.writableNeedDrain) await once(this.#results, "drain", { signal });
  }

  table(rows: readonly (readonly string[])[]): void {
    const cells = rows.map((row) => row.map(oneLine));
    for (const [first, rest] of layOut(cells, this.#results.columns || Infinity)) {
      this.#line(this.#results, this.#paint("bold", first, this.#results) + rest);
    }
  }

  note(text: string): void {
    this.#diagnostic("dim", text);
  }

  /** Writes a line of JSON to standard error, for log collectors. */
  log(entry: object): void {
    this.#line(this.#diagnostics, exactJson(entry));
  }

  /** Prints a highlighted message that the user should not miss. */
  alert(text: string): void {
    this.#diagnostic("yellow", text);
  }

  /** Prints each distinct warning once, however many turns repeat it. */
  warn(message: string): void {
    if (this.#warned.has(message)) return;
    if (this.#warned.size >= 1000) this.#warned.clear();
    this.#warned.add(message);
    this.alert(`warning: ${message}`);
  }

  fail(thrown: unknown, subject?: string): void {
    const known = thrown instanceof TroupeError && !isUsageError(thrown) ? thrown : undefined;
    const kind = known ? ` (${known.code}${known.agent ? `, from ${known.agent}` : ""})` : "";
    this.#diagnostic("red", `error${kind}: ${subject ? `${subject}: ` : ""}${hidePasswords(messageOf(thrown))}`);
    if (process.env.TROUPE_DEBUG && thrown instanceof Error) this.note(hidePasswords(thrown.stack ?? inspect(thrown)));
  }

  /** Streams text, under the heading `label` if another `speaker` wrote last. An aside gets its own dim line. */
  speak(speaker: object, label: string, text: string, kind: "text" | "aside" = "text"): void {
    this.#whenFree(() => {
      const isNew = this.#speaker !== speaker;
      if (isNew) {
        const heading = this.#paint(this.#colourOf(label), `● ${oneLine(label)}`, this.#diagnostics);
        this.#line(this.#diagnostics, this.#speaker ? `\n${heading}` : heading);
      }
      if (kind === "aside") this.note(`  ${text}`);
      else this.#write(this.#results, isNew ? plainText(text).replace(/^\n+/, "") : plainText(text));
      this.#speaker = speaker;
    });
  }

  endLine(): void {
    this.#whenFree(() => this.#midLine && this.#write(this.#results, "\n"));
  }

  /** Shows a spinner with `describe()` while no line is being written. Returns a function that stops the spinner. */
  spin(describe: () => string): () => void {
    if (!this.canSpin) return () => {};
    const startedAt = Date.now();
    let frame = 0;
    const timer = setInterval(() => {
      const seconds = Math.floor((Date.now() - startedAt) / 1000);
      this.#drawStatus(`${spinnerFrames[frame++ % spinnerFrames.length]} ${describe()} · ${seconds} s`);
    }, 100).unref();
    return () => {
      clearInterval(timer);
      this.#drawStatus(undefined);
    };
  }

  /** Buffers all output while the user is asked a question. Returns a function that prints the buffered output. */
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

  /** Returns the styled prompt without printing it, because the line editor prints its own prompt. */
  prompt(text: string): string {
    this.#speaker = undefined;
    return this.#paint("bold", plainText(text), this.#diagnostics);
  }

  #diagnostic(style: Style, text: string): void {
    this.#line(this.#diagnostics, this.#paint(style, plainText(text), this.#diagnostics));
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
    // Turn line wrapping off while drawing, so that a long status stays on one row and can be erased.
    if (shows)
      this.#diagnostics.write(`\r\x1b[K\x1b[?7l${this.#paint("dim", oneLine(line), this.#diagnostics)}\x1b[?7h`);
    else if (this.#statusShown) this.#diagnostics.write("\r\x1b[K");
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
