import type { PromptPart } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import type { Address } from "../address.ts";
import { Approver, type AskPerson } from "../approver.ts";
import type { Screen } from "../output/screen.ts";
import { ApprovalWatch } from "./approval-watch.ts";
import { interpret } from "./interpret.ts";
import { type TellResult, Tells } from "./tells.ts";

/** What the REPL knows between one line and the next. */
export class Session {
  readonly troupe: Troupe;
  readonly screen: Screen;
  readonly approver: Approver;
  readonly tells: Tells;
  readonly approvals: ApprovalWatch;
  /** Where plain lines go. */
  current: Address | undefined;
  /** They go with the next ask or tell. */
  attachments: PromptPart[] = [];
  /** The ensembles, as of the last line. */
  names: readonly string[] = [];
  hasFailed = false;
  wantsToLeave = false;

  /** With nobody to ask, tool calls that need approval are denied. */
  constructor(troupe: Troupe, screen: Screen, askPerson?: AskPerson) {
    this.troupe = troupe;
    this.screen = screen;
    this.approver = new Approver(troupe, screen, askPerson);
    this.tells = new Tells(troupe);
    this.approvals = new ApprovalWatch(this, askPerson !== undefined);
  }

  /** Runs one entry, and shows its failure if it has one. `where` names it in that message. */
  async run(entry: string, signal: AbortSignal, where?: string): Promise<void> {
    try {
      this.names = await this.troupe.list();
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

  /** Accounts for every tell whose result nobody has seen. */
  close(): void {
    this.approvals.close();
    for (const { name, token, result } of this.tells.unseen()) {
      if (result) this.showResult(name, token, result);
      else this.fail("It had not finished.", `${name} ${token}`);
      this.tells.markSeen(token);
    }
  }

  fail(thrown: unknown, subject?: string): void {
    this.hasFailed = true;
    this.screen.fail(thrown, subject);
  }
}
