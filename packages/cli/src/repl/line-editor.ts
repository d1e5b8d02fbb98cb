import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from "node:readline";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { canDraw, type TypedLine } from "../output/screen.ts";
import { Keyboard, type KeyInput } from "./keyboard.ts";
import { Placeholders } from "./placeholders.ts";

export type Typed = { kind: "line" | "interrupted"; text: string } | { kind: "closed" };

interface ReadOptions {
  prompt: string;
  /** Oldest first. */
  history?: readonly string[];
  complete?(line: string): [choices: string[], replaced: string];
  /** Aborting this signal closes the prompt. */
  signal: AbortSignal;
}

interface Reading {
  readline: Interface;
  placeholders: Placeholders;
  finish(typed: Typed): void;
}

/** Wraps Node's readline, adding pastes, multi-line input, type-ahead, and output above the typed line. */
export class LineEditor implements TypedLine {
  readonly #output: NodeJS.WriteStream;
  readonly #keyboard: Keyboard;
  readonly #onInterrupt: () => void;
  /** Keys that were pressed while no prompt was showing. The next `read` replays them. */
  readonly #typeAhead: KeyInput[] = [];
  #reading: Reading | undefined;
  #hasEnded = false;

  /** `onInterrupt` is called on Ctrl-C, except during `read`, where Ctrl-C only clears the line. */
  constructor(output: NodeJS.WriteStream, onInterrupt: () => void) {
    this.#output = output;
    this.#onInterrupt = onInterrupt;
    this.#keyboard = new Keyboard(output, (input) => this.#onInput(input));
  }

  read(options: ReadOptions): Promise<Typed> {
    const typed = this.#open(options);
    while (this.#reading) {
      const input = this.#typeAhead.shift();
      if (!input) break;
      this.#onInput(input);
    }
    return typed;
  }

  /** Asks a question. Keys typed before the prompt appears are not used, so type-ahead cannot approve a call. */
  async question(prompt: string, signal: AbortSignal): Promise<string | undefined> {
    // Let the keys that the terminal has buffered arrive first, so that they count as type-ahead.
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
    // Redraw first, so that readline's idea of the cursor's row matches the screen.
    readline.prompt(true);
    moveCursor(this.#output, 0, -readline.getCursorPos().rows);
    cursorTo(this.#output, 0);
    clearScreenDown(this.#output);
  }

  show(): void {
    const readline = this.#reading?.readline;
    if (!readline) return;
    if (!canDraw(this.#output)) return void this.#output.write(readline.getPrompt() + readline.line);
    // Move down first, because readline begins a redraw by moving up to the first row of its line.
    this.#output.write("\n".repeat(readline.getCursorPos().rows));
    readline.prompt(true);
  }

  close(): void {
    this.#keyboard.close();
  }

  #open({ prompt, history = [], complete, signal }: ReadOptions): Promise<Typed> {
    if (signal.aborted || this.#hasEnded) return Promise.resolve({ kind: "closed" });
    const placeholders = new Placeholders();
    const readline = createInterface({
      // Readline gets a dummy input, because `#onInput` passes keys to it with `write`.
      input: new PassThrough(),
      output: this.#output,
      terminal: true,
      prompt,
      history: history.map((entry) => placeholders.foldEntry(entry)).reverse(),
      historySize: history.length + 1,
      completer: complete,
    });
    return new Promise((resolve) => {
      let isOpen = true;
      const close = () => finish({ kind: "closed" });
      // Ctrl-D makes readline close itself, and Node 24 throws if a closed readline is used.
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
      this.#reading = { readline, placeholders, finish };
      signal.addEventListener("abort", close);
      readline
        .on("close", closedItself)
        .on("line", (line) => finish({ kind: "line", text: placeholders.unfold(line) }));
      readline.prompt();
    });
  }

  #onInput(input: KeyInput): void {
    const reading = this.#reading;
    const control = input.kind === "key" && input.key.ctrl ? input.key.name : undefined;
    if (input.kind === "end") {
      this.#hasEnded = true;
      reading?.finish({ kind: "closed" });
    } else if (control === "z") {
      this.#keyboard.suspend(() => this.show());
    } else if (control === "c") {
      this.#typeAhead.length = 0;
      if (reading) reading.finish({ kind: "interrupted", text: reading.readline.line });
      else this.#onInterrupt();
    } else if (!reading) {
      this.#typeAhead.push(input);
    } else if (input.kind === "paste") {
      reading.readline.write(reading.placeholders.fold(input.text.replace(/\n$/, "")));
    } else if (input.key.meta && input.key.name === "return") {
      reading.readline.write(reading.placeholders.fold("\n"));
    } else {
      reading.readline.write(input.text, input.key);
    }
  }
}
