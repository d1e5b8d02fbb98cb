import { emitKeypressEvents, type Key } from "node:readline";
import { canDraw } from "../output/screen.ts";

export type KeyInput =
  { kind: "key"; text: string | undefined; key: Key } | { kind: "paste"; text: string } | { kind: "end" };

/** Puts the terminal in raw mode, and reports each key press separately and each paste as a whole. */
export class Keyboard {
  readonly #output: NodeJS.WriteStream;
  readonly #onInput: (input: KeyInput) => void;
  #pasted: string[] | undefined;

  constructor(output: NodeJS.WriteStream, onInput: (input: KeyInput) => void) {
    this.#output = output;
    this.#onInput = onInput;
    emitKeypressEvents(process.stdin);
    process.stdin.on("keypress", this.#press).on("end", this.#end).on("error", this.#end).resume();
    process.on("exit", this.#restore);
    this.#setRaw(true);
  }

  close(): void {
    this.#restore();
    process.off("exit", this.#restore);
    process.stdin.off("keypress", this.#press).off("end", this.#end).off("error", this.#end).pause();
  }

  /** Suspends the whole job, npm included, as Ctrl-Z would if the terminal were not in raw mode. */
  suspend(onReturn: () => void): void {
    if (process.platform === "win32") return;
    this.#setRaw(false);
    process.kill(0, "SIGTSTP");
    // Resume on a timer, not on SIGCONT: without job control the stop is ignored and SIGCONT never comes.
    setTimeout(() => {
      this.#setRaw(true);
      onReturn();
    }, 50);
  }

  readonly #press = (text: string | undefined, key: Key): void => {
    if (key.name === "paste-start") this.#pasted = [];
    else if (!this.#pasted) this.#onInput({ kind: "key", text, key });
    else if (key.name !== "paste-end") this.#pasted.push(key.sequence ?? "");
    else {
      const pasted = this.#pasted.join("").replace(/\r\n?/g, "\n");
      this.#pasted = undefined;
      this.#onInput({ kind: "paste", text: pasted });
    }
  };

  readonly #end = (): void => this.#onInput({ kind: "end" });

  readonly #restore = (): void => this.#setRaw(false);

  #setRaw(isRaw: boolean): void {
    if (process.stdin.readable) process.stdin.setRawMode(isRaw);
    // Toggle bracketed paste, the mode in which the terminal marks the start and end of pasted text.
    if (canDraw(this.#output)) this.#output.write(isRaw ? "\x1b[?2004h" : "\x1b[?2004l");
  }
}
