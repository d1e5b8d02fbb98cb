import type { PromptPart } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import type { Address } from "../address.ts";
import { Approver, type AskPerson } from "../approver.ts";
import type { Screen } from "../output/screen.ts";
import { ApprovalWatch } from "./approval-watch.ts";
import { interpret } from "./interpret.ts";
import { Tells } from "./tells.ts";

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

  fail(thrown: unknown, subject?: string): void {
    this.hasFailed = true;
    this.screen.fail(thrown, subject);
  }
}
