import type { MemberEvent, Reply } from "@troupe/core";
import { preview } from "./plain-text.ts";
import type { Screen } from "./screen.ts";
import { describeToolEvent, type View } from "./view.ts";

/** For output that a program reads: the reply alone on standard output, and a line for each step on standard error. */
export class LogView implements View {
  readonly #screen: Screen;
  readonly #quiet: boolean;
  readonly #stopSpinner: (() => void) | undefined;
  /** The agent whose turn ended last. That is only news if more work follows. */
  #finished: string | undefined;

  constructor(screen: Screen, name: string, { quiet = false } = {}) {
    this.#screen = screen;
    this.#quiet = quiet;
    this.#stopSpinner = quiet ? undefined : screen.spin(() => name);
  }

  show(event: MemberEvent): void {
    if (event.type === "warning") this.#screen.warn(event.message);
    if (this.#quiet) return;
    if (this.#finished) this.#screen.note(this.#finished);
    this.#finished = undefined;
    if (event.type === "result") this.#finished = `${event.agent}: done`;
    if (event.type === "error")
      this.#finished = `${event.agent}: ${event.error.code}: ${preview(event.error.message, 200)}`;
    if (event.type === "tool_use" || event.type === "tool_result") {
      this.#screen.note(`${event.agent}: ${describeToolEvent(event)}`);
    }
  }

  close(): void {
    this.#stopSpinner?.();
  }

  answer({ text }: Reply): void {
    this.#screen.print(text);
  }
}
