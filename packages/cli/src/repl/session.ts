import { abortable, type PromptPart, type Status } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import type { Address } from "../address.ts";
import { Approver, type AskPerson } from "../approver.ts";
import { type Host, whenResumed } from "../host.ts";
import { statusesOf } from "../output/ensemble-table.ts";
import { counted } from "../output/figures.ts";
import type { Screen } from "../output/screen.ts";
import { ApprovalWatch } from "./approval-watch.ts";
import { EventWatch } from "./event-watch.ts";
import { interpret } from "./interpret.ts";
import { type TellResult, Tells } from "./tells.ts";

/** The state that the REPL keeps between entries. */
export class Session {
  readonly troupe: Troupe;
  readonly host: Host;
  readonly screen: Screen;
  readonly approver: Approver;
  readonly tells: Tells;
  readonly approvals: ApprovalWatch;
  readonly events = new EventWatch(this);
  /** The address chosen with `use`, which receives the entries that are not commands. */
  current: Address | undefined;
  /** Attachments to send with the next ask or tell. */
  attachments: PromptPart[] = [];
  /** The context of each ask and tell. */
  context: object | undefined;
  /** The ensembles' names, refreshed before each entry. */
  names: readonly string[] = [];
  hasFailed = false;
  wantsToLeave = false;

  /** Without `askPerson`, tool calls that need approval are denied. */
  constructor(troupe: Troupe, host: Host, screen: Screen, askPerson?: AskPerson) {
    this.troupe = troupe;
    this.host = host;
    this.screen = screen;
    this.approver = new Approver(troupe, screen, askPerson);
    this.tells = new Tells(troupe);
    this.approvals = new ApprovalWatch(this, askPerson !== undefined);
  }

  /** Loads the ensembles' names and reports requests resumed from the store. Throws if the server is unreachable. */
  async open(): Promise<void> {
    this.names = await this.troupe.list();
    const resumed = await this.#openInStore();
    if (resumed.length === 0) return;
    this.screen.note(`Resumed from the store: ${describeOpen(resumed)}. Collect tells with drain or inbox.`);
    for (const { name } of resumed) await this.events.addWaiting(name);
  }

  /** Reloads `names`. Keeps the old names if the server is unreachable, so that `help` and `exit` still work. */
  async refreshNames(signal: AbortSignal): Promise<void> {
    this.names = await abortable(this.troupe.list(), signal).catch(() => this.names);
  }

  /** Runs one entry and prints its error, if any. `where`, such as "line 3", prefixes the error message. */
  async run(entry: string, signal: AbortSignal, where?: string): Promise<void> {
    try {
      await this.refreshNames(signal);
      signal.throwIfAborted();
      await interpret(entry, this)?.(signal);
    } catch (thrown) {
      if (signal.aborted) this.screen.note(signal.reason.message);
      else this.fail(thrown, where);
    }
  }

  showResult(name: string, token: string, { text, error }: TellResult): void {
    this.tells.markSeen(token);
    if (error) this.fail(error, `${name} ${token}`);
    else if (this.screen.isLive) this.screen.speak({}, `${name} ${token}`, `${text.trim() || "(no text)"}\n`);
    else this.screen.print(text);
  }

  /** Prints the result of each tell that the user has not seen, or says what happens to the unfinished tell. */
  async close(): Promise<void> {
    this.approvals.close();
    this.events.close();
    for (const { name, token, result } of this.tells.unseen()) {
      if (result) this.showResult(name, token, result);
      else if (this.host.kind === "memory") this.fail("It had not finished.", `${name} ${token}`);
      else if (this.host.kind === "server") this.screen.note(`${name} ${token} goes on at the server.`);
      else if (this.host.kind === "replica") this.screen.note(`${name} ${token} goes on ${whenResumed(this.host)}.`);
      this.tells.markSeen(token);
    }
    const open = await this.#openInStore();
    if (open.length > 0)
      this.screen.note(`Open tells stay in the store, and go on at the next start: ${describeOpen(open)}.`);
  }

  fail(thrown: unknown, subject?: string): void {
    this.hasFailed = true;
    this.screen.fail(thrown, subject);
  }

  /** Nothing for a shared store, whose open requests are mostly other people's. */
  async #openInStore(): Promise<Status[]> {
    const statuses = this.host.kind === "store" ? await statusesOf(this.troupe) : [];
    return statuses.filter(({ queued, running }) => queued + running > 0);
  }
}

const describeOpen = (busy: Status[]) =>
  busy.map(({ name, queued, running }) => `${counted(queued + running, "request")} to ${name}`).join(", ");
