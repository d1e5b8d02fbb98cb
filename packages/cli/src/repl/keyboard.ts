import { emitKeypressEvents, type Key } from "node:readline";
import { canDraw } from "../output/screen.ts";

export type Stroke =
  { kind: "key"; text: string | undefined; key: Key } | { kind: "paste"; text: string } | { kind: "end" };

/** Puts the terminal in raw mode, and reports each key press separately and each paste as a whole. */
export class Keyboard {
  readonly #output: NodeJS.WriteStream;
  readonly #onStroke: (stroke: Stroke) => void;
  #pasted: string[] | undefined;

  constructor(output: NodeJS.WriteStream, onStroke: (stroke: Stroke) => void) {
    this.#output = output;
    this.#onStroke = onStroke;
    emitKeypressEvents(process.stdin);
    process.stdin.on("keypress", this.#press).on("end", this.#end).on("error", this.#end).resume();
    process.on("exit", this.#giveBack);
    this.#setTaken(true);
  }

  close(): void {
    this.#giveBack();
    process.off("exit", this.#giveBack);
    process.stdin.off("keypress", this.#press).off("end", this.#end).off("error", this.#end).pause();
  }

  /** Suspends the whole job, npm included, as Ctrl-Z would if the terminal were not in raw mode. */
  suspend(onReturn: () => void): void {
    if (process.platform === "win32") return;
    this.#setTaken(false);
    process.kill(0, "SIGTSTP");
    // Resume on a timer, not on SIGCONT: without job control the stop is ignored and SIGCONT never comes.
    setTimeout(() => {
      this.#setTaken(true);
      onReturn();
    }, 50);
  }

  readonly #press = (text: string | undefined, key: Key): void => {
    if (key.name === "paste-start") this.#pasted = [];
    else if (!this.#pasted) this.#onStroke({ kind: "key", text, key });
    else if (key.name !== "paste-end") this.#pasted.push(key.sequence ?? "");
    else {
      const pasted = this.#pasted.join("").replace(/\r\n?/g, "\n");
      this.#pasted = undefined;
      this.#onStroke({ kind: "paste", text: pasted });
    }
  };

  readonly #end = (): void => this.#onStroke({ kind: "end" });

  readonly #giveBack = (): void => this.#setTaken(false);

  #setTaken(taken: boolean): void {
    if (process.stdin.readable) process.stdin.setRawMode(taken);
    // Toggle bracketed paste, the mode in which the terminal marks the start and end of pasted text.
    if (canDraw(this.#output)) this.#output.write(taken ? "\x1b[?2004h" : "\x1b[?2004l");
  }
}
