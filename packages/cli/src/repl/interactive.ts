import { TroupeError } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { formatAddress } from "../address.ts";
import { exitCodes } from "../exit-code.ts";
import type { Host } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { preview } from "../output/plain-text.ts";
import { completerFor } from "./completer.ts";
import { EntryJoiner } from "./entry-joiner.ts";
import { History } from "./history.ts";
import { LineEditor } from "./line-editor.ts";
import { Session } from "./session.ts";
import type { Tell } from "./tells.ts";
import { quoted } from "./words.ts";

export async function runInteractive(troupe: Troupe, host: Host, context: Context): Promise<number> {
  await new InteractiveRepl(troupe, host, context).run();
  return exitCodes.done;
}

/** The REPL at a terminal. */
class InteractiveRepl {
  readonly #session: Session;
  readonly #editor: LineEditor;
  readonly #history: History;
  readonly #ending: AbortSignal;
  #running: AbortController | undefined;
  /** Notifications that arrived while a command was running. They are shown when the command ends. */
  readonly #notifications: (() => void)[] = [];

  constructor(troupe: Troupe, host: Host, { screen, signal }: Context) {
    screen.useOneStream();
    this.#ending = signal;
    this.#history = new History((message) => screen.warn(message));
    const cancelRunning = () => this.#running?.abort(new TroupeError("cancelled", "Cancelled."));
    this.#editor = new LineEditor(process.stdout, cancelRunning);
    this.#session = new Session(troupe, host, screen, (question, wanted) => this.#editor.question(question, wanted));
    this.#session.tells.onFinished = (tell) => this.#announce(() => this.#showFinished(tell));
    this.#session.approvals.onWaiting = (notice) => this.#announce(() => screen.alert(notice));
    signal.addEventListener("abort", () => this.#running?.abort(signal.reason));
  }

  async run(): Promise<void> {
    const session = this.#session;
    try {
      await this.#greet();
      let wasWarned = false;
      while (!this.#ending.aborted) {
        const entry = await this.#readEntry();
        if (entry === undefined) session.wantsToLeave = true;
        else await this.#perform(entry);
        if (session.wantsToLeave && (wasWarned || !this.#warnOfOpenTells())) break;
        wasWarned = session.wantsToLeave;
        session.wantsToLeave = false;
      }
    } finally {
      this.#editor.close();
      await session.close();
    }
  }

  async #greet(): Promise<void> {
    await this.#session.open();
    const { host, names, screen } = this.#session;
    const where = host.kind === "server" ? ` at ${new URL(host.url).origin}` : "";
    const example = names.includes("echo") ? "echo" : names[0];
    const listed = example ? `: ${preview(names.join(", "), 200)}` : "";
    screen.print(`Troupe${where}, with ${counted(names.length, "ensemble")}${listed}`);
    if (example) screen.note(`Try: ask ${quoted(example)} hello. Type help for the rest.`);
    else screen.note("Type help to see the commands.");
  }

  /** Reads one entry, which may span several lines. Returns undefined at the end of input. */
  async #readEntry(): Promise<string | undefined> {
    const session = this.#session;
    const { screen } = session;
    const completer = await completerFor(session);
    const joiner = new EntryJoiner();
    screen.typedLine = this.#editor;
    try {
      while (true) {
        const typed = await this.#editor.read({
          prompt: screen.prompt(joiner.isOpen ? "... " : this.#prompt()),
          history: this.#history.entries,
          complete: joiner.isOpen ? undefined : completer,
          signal: this.#ending,
        });
        if (typed.kind === "closed") return joiner.isOpen ? "" : undefined;
        if (typed.kind === "interrupted") {
          if (typed.text === "" && !joiner.isOpen) screen.note("To leave, type exit or press Ctrl-D.");
          return "";
        }
        const entry = joiner.push(typed.text);
        if (entry !== undefined) return entry;
      }
    } finally {
      screen.typedLine = undefined;
    }
  }

  #prompt(): string {
    const { current, attachments } = this.#session;
    const attached = attachments.length > 0 ? ` +${counted(attachments.length, "attachment")}` : "";
    return `${current ? formatAddress(current) : "troupe"}${attached}> `;
  }

  async #perform(entry: string): Promise<void> {
    this.#history.add(entry);
    this.#running = new AbortController();
    await this.#session.run(entry, this.#running.signal);
    this.#running = undefined;
    for (const show of this.#notifications.splice(0)) show();
  }

  #announce(show: () => void): void {
    if (this.#running) this.#notifications.push(show);
    else show();
  }

  #showFinished({ name, token, result }: Tell): void {
    const { screen, tells } = this.#session;
    if (!result || !tells.isUnseen(token)) return;
    const text = result.error ? result.error.message : result.text;
    const start = preview(text, 60);
    const isWhole = start === text.trim();
    if (isWhole) tells.markSeen(token);
    const more = isWhole ? "" : ` (inbox ${quoted(name)})`;
    if (result.error) screen.alert(`✗ ${name} ${token} failed: ${start}${more}`);
    else screen.note(`✓ ${name} ${token}: ${start}${more}`);
  }

  #warnOfOpenTells(): boolean {
    const open = this.#session.tells.unseen().filter(({ result }) => !result);
    const [first] = open;
    if (!first || this.#ending.aborted || this.#session.host.kind !== "memory") return false;
    const advice = `Type drain ${quoted(first.name)} to wait, or exit again to leave all the same.`;
    this.#session.screen.alert(`${counted(open.length, "tell")} not finished yet. ${advice}`);
    return true;
  }
}
