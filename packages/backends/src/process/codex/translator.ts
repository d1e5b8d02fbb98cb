import { noUsage, type TroupeError } from "@troupe/core";
import { policyStopIn } from "../../http/policy-stop.ts";
import { costOf } from "../../price.ts";
import { usageSince } from "../../spending.ts";
import { apiFailure } from "../api-failure.ts";
import { lostConversation } from "../converse.ts";
import { JsonLinesTranslator } from "../json-lines.ts";
import type { Report } from "../report.ts";
import type { Ending } from "../run-program.ts";
import { type CodexSession, type Counted, type Item, lineSchema, type Problem } from "./lines.ts";
import type { CodexOptions } from "./options.ts";
import { toolCallOf } from "./tool-items.ts";

const signIn = "Run `codex login`, or set its key (CODEX_API_KEY, or its provider's env_key) in the member's env.";

export interface CodexRun {
  /** A prefix that makes tool call ids unique, since codex numbers its items from zero in each process. */
  id: string;
  options: CodexOptions;
  session: CodexSession | undefined;
  /** A hash of the instructions for this run. */
  instructions: string;
}

export class CodexTranslator extends JsonLinesTranslator {
  readonly #report: Report<CodexSession | undefined>;
  readonly #run: CodexRun;
  readonly #openCalls = new Set<string>();
  #session: CodexSession | undefined;
  #phase: "starting" | "working" | "completed" = "starting";
  #answer = "";
  #stepHasText = false;
  #failure: Problem | undefined;
  /** The latest error line. It becomes a warning if the run goes on, and part of the error if the run ends there. */
  #notice: string | undefined;

  constructor(report: Report<CodexSession | undefined>, run: CodexRun) {
    super();
    this.#report = report;
    this.#run = run;
    this.#session = run.session;
  }

  protected outcome({ stderr, crash }: Ending): string | TroupeError {
    if (this.#failure !== undefined) return this.#failed(this.#failure);
    if (this.#phase === "completed") return this.#answer;

    const { session } = this.#run;
    if (this.#phase === "starting") {
      if (session && /no rollout found|thread not found/i.test(stderr))
        return lostConversation("codex", session.threadId);
      // Codex does not keep a thread whose first turn never began, so the saved id would fail every later turn.
      if (!session && this.#report.saved) this.#report.checkpoint(undefined);
      if (/input_too_large/.test(stderr)) return this.#failed({ message: stderr });
    }
    const error = crash(this.lastStray);
    return this.#notice ? error.with({ message: `${error.message}\nIts last error: ${this.#notice}` }) : error;
  }

  #failed(problem: Problem): TroupeError {
    const { message } = problem;
    const status = /\bstatus:? (\d{3})\b/.exec(message)?.[1];
    const failure = { message: this.#report.redactor.text(message), status: status ? Number(status) : undefined };
    const error = apiFailure("codex", signIn, { ...failure, policyStop: policyStopIn(problem) });
    // Codex restarts its token counts after a context overflow.
    if (error.code === "context_overflow" && this.#phase === "working") this.#save({ counted: noUsage });
    return error;
  }

  protected onJson(value: unknown): void | Promise<void> {
    const line = lineSchema.safeParse(value).data;
    if (!line) return;
    if (this.#notice !== undefined && line.type !== "turn.failed") this.#warn(this.#notice);
    this.#notice = undefined;
    switch (line.type) {
      case "thread.started":
        return this.#threadStarted(line.thread_id);
      case "turn.started":
        this.#phase = "working";
        return this.#save({ instructions: this.#run.instructions });
      case "item.started":
      case "item.completed":
        return this.#item(line.item, line.type === "item.completed");
      case "error":
        // Throwing ends codex, which might otherwise retry a call that the provider stopped for safety.
        if (policyStopIn(line) === "safety") throw this.#failed(line);
        this.#notice = line.message;
        return this.#report.checkBudget();
      case "turn.failed":
        this.#failure = line.error;
        return;
      case "turn.completed":
        this.#phase = "completed";
        return line.usage && this.#account(line.usage);
    }
  }

  #threadStarted(threadId: string): void {
    const { session, instructions } = this.#run;
    // Codex silently starts a new thread if the id to resume is not a UUID.
    if (session && session.threadId !== threadId) throw lostConversation("codex", session.threadId);
    this.#session = session ?? { threadId, instructions, counted: noUsage };
    if (!session) this.#report.checkpoint(this.#session);
  }

  #item(item: Item, isComplete: boolean): void {
    const call = toolCallOf(item);
    if (call) {
      const id = `${this.#run.id}.${item.id}`;
      if (!this.#openCalls.has(id)) this.#report.emit({ type: "tool_use", id, name: call.name, input: call.input });
      this.#openCalls.add(id);
      if (!isComplete) return;
      this.#openCalls.delete(id);
      this.#report.emit({ type: "tool_result", id, output: call.output, isError: call.isError });
      if (this.#openCalls.size === 0) this.#nextStep();
    } else if (!isComplete) return;
    else if (item.type === "error" && typeof item.message === "string") {
      // Codex names the model only when the provider has replaced the one that was asked for.
      const model = /^model rerouted: \S+ -> (\S+)/.exec(item.message)?.[1];
      if (model) this.#report.answeredBy({ model });
      this.#warn(item.message);
    } else if (item.type === "reasoning" && typeof item.text === "string") {
      this.#report.emit({ type: "reasoning", text: item.text });
    } else if (item.type === "agent_message" && typeof item.text === "string") {
      // Each message gets its own step, because only the last message is the answer.
      if (this.#stepHasText) this.#nextStep();
      this.#stepHasText = true;
      this.#answer = item.text;
      this.#report.emit({ type: "text", text: item.text });
    }
  }

  #nextStep(): void {
    this.#stepHasText = false;
    this.#report.nextStep();
  }

  async #account(counted: Counted): Promise<void> {
    const last = this.#session?.counted;
    // Every turn uses input tokens, so if that count has not grown, codex has restarted its counts.
    const before: Counted = last && counted.inputTokens > last.inputTokens ? last : noUsage;
    const usage = usageSince(before, counted);
    const cacheWriteTokens = Math.max(0, (counted.cacheWriteTokens ?? 0) - (before.cacheWriteTokens ?? 0));
    const { model, price } = this.#run.options;
    this.#save({ counted });
    const cost = await costOf({ ...usage, cacheWriteTokens }, { model, price, provider: "openai" });
    this.#report.total = { usage, cost };
  }

  #save(changes: Partial<CodexSession>): void {
    if (!this.#session) return;
    this.#session = { ...this.#session, ...changes };
    this.#report.checkpoint(this.#session);
  }

  #warn(message: string): void {
    this.#report.emit({ type: "warning", message: `codex: ${message}` });
  }
}
