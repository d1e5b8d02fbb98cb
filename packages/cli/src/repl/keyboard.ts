import { emitKeypressEvents, type Key } from "node:readline";
import { canDraw } from "../output/screen.ts";

export type Stroke =
  { kind: "key"; text: string | undefined; key: Key } | { kind: "paste"; text: string } | { kind: "end" };

/** Takes the terminal's keyboard, and gives its keys one by one and a paste as a whole. */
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

  /** What Ctrl-Z does in a terminal that is not taken: stops the whole job, npm included. */
  suspend(onReturn: () => void): void {
    if (process.platform === "win32") return;
    this.#setTaken(false);
    process.kill(0, "SIGTSTP");
    // Not on SIGCONT, which never comes where there is no job control and the stop is ignored.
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
    // Bracketed paste, by which the terminal marks what was pasted.
    if (canDraw(this.#output)) this.#output.write(taken ? "\x1b[?2004h" : "\x1b[?2004l");
  }
}
