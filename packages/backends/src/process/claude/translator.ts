import { listNames, TroupeError } from "@troupe/core";
import type { Pricing } from "../../price.ts";
import { addSpending, nothingSpent } from "../../spending.ts";
import { type ApiFailure, apiFailure } from "../api-failure.ts";
import { lostConversation } from "../converse.ts";
import { JsonLinesTranslator } from "../json-lines.ts";
import type { Report } from "../report.ts";
import type { Ending } from "../run-program.ts";
import { failureIn } from "./failure.ts";
import {
  type ApiMessage,
  type ApiUsage,
  type Block,
  type ClaudeSession,
  lineSchema,
  type ResultLine,
  type StreamEvent,
  type SystemLine,
} from "./lines.ts";
import type { ClaudeOptions } from "./options.ts";
import { Steps } from "./steps.ts";
import { spendingOfCall, spendingOfResult } from "./usage.ts";

const signIn = "Run `claude auth login`, or set ANTHROPIC_API_KEY in the member's env: it is not inherited.";

/** The CLI's tool for structured output. Its input is the answer, so it is not reported as a tool call. */
const outputTool = "StructuredOutput";

export class ClaudeTranslator extends JsonLinesTranslator {
  readonly #report: Report<ClaudeSession | undefined>;
  readonly #options: ClaudeOptions;
  readonly #steps: Steps;
  readonly #pricing: Pricing;
  readonly #calls = new Map<string, { name: string; input?: unknown }>();
  readonly #messagesToUser: string[] = [];
  #session: ClaudeSession | undefined;
  #callUsage: ApiUsage | undefined;
  #writesOutput = false;
  #accounted = nothingSpent;
  #result: ResultLine | undefined;
  #error: string | undefined;

  constructor(report: Report<ClaudeSession | undefined>, options: ClaudeOptions, session: ClaudeSession | undefined) {
    super();
    this.#report = report;
    this.#options = options;
    this.#session = session;
    this.#steps = new Steps(report);
    this.#pricing = { model: options.model, price: options.price };
  }

  protected outcome({ stderr, crash }: Ending): string | TroupeError {
    const result = this.#result;
    if (this.#session && /No conversation found/.test(result?.errors?.join() ?? (result ? "" : stderr))) {
      return lostConversation("claude", this.#session.sessionId);
    }
    // The result line decides the outcome, not the exit code: an interrupted CLI exits with 0.
    if (!result) return this.#error ? this.#failure({ message: this.#error }) : crash(this.lastStray);

    const failure = failureIn(result, this.#error || stderr);
    if (failure) return this.#failure(failure);
    if (result.structured_output != null) return JSON.stringify(result.structured_output);
    if (this.#messagesToUser.length > 0) return this.#messagesToUser.join("\n\n");
    return result.result === undefined ? this.#steps.text : this.#steps.carried + result.result;
  }

  #failure(failure: ApiFailure): TroupeError {
    return apiFailure("claude", signIn, { ...failure, message: this.#report.redactor.text(failure.message) });
  }

  protected onJson(value: unknown): void | Promise<void> {
    const line = lineSchema.safeParse(value).data;
    switch (line?.type) {
      case "system":
        return this.#system(line);
      case "stream_event":
        if (line.parent_tool_use_id) return;
        if (line.abandoned_blocks) this.#steps.abandon(Boolean(line.abandoned_blocks.from_block_index));
        return line.event && this.#streamEvent(line.event);
      case "content_block_delta":
        return this.#streamEvent(line);
      case "assistant":
        return this.#assistant(line.message, !line.parent_tool_use_id);
      case "user":
        for (const block of line.message.content) this.#tool(block, !line.parent_tool_use_id);
        return;
      case "tool_use":
      case "tool_result":
        return this.#tool(line, true);
      case "error":
        this.#error = (typeof line.error === "string" ? line.error : line.error?.message) ?? line.message;
        return;
      case "result":
        return this.#account(line);
    }
  }

  protected override onStray(line: string): void {
    if (this.#options.verbose) this.#warn(`claude printed: ${line}`);
  }

  #system({ subtype, session_id, agents, status, error, error_status, tool_name, content }: SystemLine): void {
    const { claudeAgent, verbose } = this.#options;
    if (subtype === "init") {
      // The CLI silently ignores an unknown agent, and would run without that agent's prompt and limits.
      if (claudeAgent && agents && !agents.some((name) => name === claudeAgent || name.endsWith(`:${claudeAgent}`))) {
        throw new TroupeError("invalid_config", `claude has no agent "${claudeAgent}". It has: ${listNames(agents)}.`);
      }
      this.#save(session_id);
    } else if (subtype === "api_retry") {
      this.#steps.retry();
      this.#warn(`claude repeats a model call that failed (${[error_status, error].filter(Boolean).join(" ")}).`);
    } else if (status === "requesting") this.#steps.request();
    else if (verbose) this.#warn(`claude: ${[subtype, status ?? tool_name ?? content].filter(Boolean).join(" ")}`);
  }

  async #streamEvent(event: StreamEvent): Promise<void> {
    switch (event.type) {
      case "message_start":
        this.#steps.start(event.message.id);
        this.#pricing.model = event.message.model ?? this.#pricing.model;
        this.#callUsage = event.message.usage;
        this.#report.answeredBy({ model: event.message.model, responseId: event.message.id });
        return;
      case "content_block_start":
        this.#writesOutput = event.content_block.name === outputTool;
        return;
      case "content_block_delta": {
        const { text, thinking, partial_json } = event.delta;
        if (text) this.#steps.delta("text", text);
        if (thinking) this.#steps.delta("reasoning", thinking);
        if (partial_json && this.#writesOutput) this.#report.structured(partial_json);
        return;
      }
      case "message_delta": {
        this.#steps.stop(event.delta.stop_reason);
        const counted = Object.entries(event.usage ?? {}).filter(([, count]) => count !== undefined);
        this.#report.spend(await spendingOfCall({ ...this.#callUsage, ...Object.fromEntries(counted) }, this.#pricing));
        if (event.delta.stop_reason === "refusal") this.#warn("claude's model refused, and its answer was cut off.");
      }
    }
  }

  #assistant({ id, model, content }: ApiMessage, isMain: boolean): void {
    // A synthetic message is the CLI's own text about a failure. The result line repeats it.
    if (model === "<synthetic>") return;
    if (isMain) this.#steps.message(id);
    if (isMain && (model || id)) this.#report.answeredBy({ model, responseId: id });
    for (const block of content) {
      if (isMain && block?.type === "text") this.#steps.block("text", block.text);
      else if (isMain && block?.type === "thinking") this.#steps.block("reasoning", block.thinking);
      else this.#tool(block, isMain);
    }
  }

  #tool(block: Block | undefined, isMain: boolean): void {
    if (block?.type === "tool_use" && !this.#calls.has(block.id)) {
      const { id, name, input = {} } = block;
      this.#calls.set(id, { name, ...(name === "SendUserMessage" && { input }) });
      if (name !== outputTool) this.#report.emit({ type: "tool_use", id, name, input });
    } else if (block?.type === "tool_result") {
      const { tool_use_id: id, content: output = "", is_error: isError = false } = block;
      const call = this.#calls.get(id);
      if (call?.name !== outputTool) this.#report.emit({ type: "tool_result", id, output, isError });
      const { message } = Object(call?.input);
      if (isMain && !isError && typeof message === "string") this.#messagesToUser.push(message);
      if (isMain) this.#steps.toolFinished();
    }
  }

  /** Handles a result line. A late subagent adds another: the last line is the answer, and the usage of all is summed. */
  async #account(result: ResultLine): Promise<void> {
    this.#result = { ...result, structured_output: result.structured_output ?? this.#result?.structured_output };
    const spent = await spendingOfResult(result, this.#pricing, this.#session?.totalCostUsd ?? 0);
    this.#accounted = addSpending(this.#accounted, spent);
    this.#report.total = this.#accounted;
    // A run that failed to start reports a session id and a cost that belong to no conversation, so they are not saved.
    if (this.#report.saved || !result.is_error) this.#save(result.session_id, result.total_cost_usd);
    const denied = new Set(result.permission_denials?.map(({ tool_name }) => tool_name));
    if (denied.size > 0)
      this.#warn(`claude was denied ${listNames(denied)}. To allow a tool, list it in allowedTools.`);
  }

  #save(sessionId = this.#session?.sessionId, totalCostUsd = this.#session?.totalCostUsd ?? 0): void {
    if (sessionId === undefined) return;
    this.#session = { sessionId, totalCostUsd };
    this.#report.checkpoint(this.#session);
  }

  #warn(message: string): void {
    this.#report.emit({ type: "warning", message });
  }
}
