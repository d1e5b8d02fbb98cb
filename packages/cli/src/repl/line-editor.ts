import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from "node:readline";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { canDraw, type TypedLine } from "../output/screen.ts";
import { Folds } from "./folds.ts";
import { Keyboard, type Stroke } from "./keyboard.ts";

export type Typed = { kind: "line" | "interrupted"; text: string } | { kind: "closed" };

interface ReadOptions {
  prompt: string;
  /** Oldest first. */
  history?: readonly string[];
  complete?(line: string): [choices: string[], replaced: string];
  /** Closes the prompt. */
  signal: AbortSignal;
}

interface Reading {
  readline: Interface;
  folds: Folds;
  finish(typed: Typed): void;
}

/** Node's line editing, with what it lacks: pastes, several lines, typing ahead, and output above the line. */
export class LineEditor implements TypedLine {
  readonly #output: NodeJS.WriteStream;
  readonly #keyboard: Keyboard;
  readonly #onInterrupt: () => void;
  /** Typed while no prompt was up. */
  readonly #ahead: Stroke[] = [];
  #reading: Reading | undefined;
  #hasEnded = false;

  /** `onInterrupt` hears Ctrl-C, unless that only clears a line. */
  constructor(output: NodeJS.WriteStream, onInterrupt: () => void) {
    this.#output = output;
    this.#onInterrupt = onInterrupt;
    this.#keyboard = new Keyboard(output, (stroke) => this.#hear(stroke));
  }

  read(options: ReadOptions): Promise<Typed> {
    const typed = this.#open(options);
    while (this.#reading) {
      const stroke = this.#ahead.shift();
      if (!stroke) break;
      this.#hear(stroke);
    }
    return typed;
  }

  /** Only keys pressed after it shows can answer: what was typed ahead was meant for something else. */
  async question(prompt: string, signal: AbortSignal): Promise<string | undefined> {
    // Long enough to take in what the terminal has been holding.
    await sleep(20);
    const typed = await this.#open({ prompt, signal });
    if (typed.kind === "line") return typed.text;
    if (!signal.aborted) this.#onInterrupt();
    return undefined;
  }

  hide(): void {
    const readline = this.#reading?.readline;
    if (!readline) return;
    if (!canDraw(this.#output)) return void this.#output.write("\n");
    // Drawn afresh first, so that readline and we agree on the row that the cursor is in.
    readline.prompt(true);
    moveCursor(this.#output, 0, -readline.getCursorPos().rows);
    cursorTo(this.#output, 0);
    clearScreenDown(this.#output);
  }

  show(): void {
    const readline = this.#reading?.readline;
    if (!readline) return;
    if (!canDraw(this.#output)) return void this.#output.write(readline.getPrompt() + readline.line);
    // Readline starts by going up as many rows as its cursor was down.
    this.#output.write("\n".repeat(readline.getCursorPos().rows));
    readline.prompt(true);
  }

  close(): void {
    this.#keyboard.close();
  }

  #open({ prompt, history = [], complete, signal }: ReadOptions): Promise<Typed> {
    if (signal.aborted || this.#hasEnded) return Promise.resolve({ kind: "closed" });
    const folds = new Folds();
    const readline = createInterface({
      // It gets its keys from us.
      input: new PassThrough(),
      output: this.#output,
      terminal: true,
      prompt,
      history: history.map((entry) => folds.foldEntry(entry)).reverse(),
      historySize: history.length + 1,
      completer: complete,
    });
    return new Promise((resolve) => {
      let isOpen = true;
      const close = () => finish({ kind: "closed" });
      // Ctrl-D has closed it, and Node 24 throws at any use after that.
      const closedItself = () => {
        isOpen = false;
        close();
      };
      const finish = (typed: Typed) => {
        if (typed.kind !== "line") {
          if (isOpen && canDraw(this.#output)) readline.write("", { name: "end" });
          this.#output.write(typed.kind === "interrupted" ? "^C\n" : "\n");
        }
        this.#reading = undefined;
        signal.removeEventListener("abort", close);
        readline.off("close", closedItself).close();
        resolve(typed);
      };
      this.#reading = { readline, folds, finish };
      signal.addEventListener("abort", close);
      readline.on("close", closedItself).on("line", (line) => finish({ kind: "line", text: folds.unfold(line) }));
      readline.prompt();
    });
  }

  #hear(stroke: Stroke): void {
    const reading = this.#reading;
    const control = stroke.kind === "key" && stroke.key.ctrl ? stroke.key.name : undefined;
    if (stroke.kind === "end") {
      this.#hasEnded = true;
      reading?.finish({ kind: "closed" });
    } else if (control === "z") {
      this.#keyboard.suspend(() => this.show());
    } else if (control === "c") {
      this.#ahead.length = 0;
      if (reading) reading.finish({ kind: "interrupted", text: reading.readline.line });
      else this.#onInterrupt();
    } else if (!reading) {
      this.#ahead.push(stroke);
    } else if (stroke.kind === "paste") {
      reading.readline.write(reading.folds.fold(stroke.text.replace(/\n$/, "")));
    } else if (stroke.key.meta && stroke.key.name === "return") {
      reading.readline.write(reading.folds.fold("\n"));
    } else {
      reading.readline.write(stroke.text, stroke.key);
    }
  }
}
