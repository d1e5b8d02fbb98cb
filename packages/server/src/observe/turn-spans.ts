import {
  type Attributes,
  type Context,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import type { MemberEvent, PartialWork, TelemetryEvents, TurnSummary } from "@troupe/core";

type Spending = Partial<Pick<PartialWork, "usage" | "cost">>;
type Finished = Spending & Pick<TurnSummary, "model" | "responseId">;

/** Ends a span. Only the error's code is recorded, because an error's message may quote a prompt. */
export function endSpan(span: Span, error: string | undefined, { usage, cost }: Spending = {}, at?: Date): void {
  span.setAttributes({
    "gen_ai.usage.input_tokens": usage?.inputTokens,
    "gen_ai.usage.output_tokens": usage?.outputTokens,
    "gen_ai.usage.cache_read.input_tokens": usage?.cachedInputTokens,
    "gen_ai.usage.reasoning.output_tokens": usage?.reasoningTokens,
    "troupe.cost_usd": cost ? Number(cost.total) : undefined,
    "error.type": error,
  });
  if (error) span.setStatus({ code: SpanStatusCode.ERROR });
  span.end(at);
}

/** Sanitises a tool's name or a call's id for a span, because the model can put any text in either. */
const identifier = (text: string) => (/^[\w.:/-]{1,128}$/.test(text) ? text : "(other)");

/** One turn's span, and those of its model calls and tool calls. */
export class TurnSpans {
  readonly #tracer: Tracer;
  readonly #span: Span;
  readonly #context: Context;
  readonly #model: string | undefined;
  readonly #common: Attributes;
  readonly #tools = new Map<string, Span>();
  /** Spans of tools that the provider runs. They run inside a model call, so they do not start or end such a call. */
  readonly #providerTools = new Map<string, Span>();
  /** When the current model call began. No event reports that, so we use the end of the previous call or tool. */
  #callStart = new Date();
  #callsInStep = 0;
  /** The latest model call. Its span stays open, because the response's id and model arrive only as the turn ends. */
  #lastCall: { span: Span; spending: Spending; endedAt: Date } | undefined;

  constructor(tracer: Tracer, parent: Context, started: TelemetryEvents["turn.started"]) {
    const { agent, turn, backend, model, conversation } = started;
    this.#tracer = tracer;
    this.#model = model;
    this.#common = {
      "gen_ai.provider.name": backend,
      "gen_ai.request.model": model,
      "gen_ai.conversation.id": conversation,
    };
    const attributes = { "gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": agent, "troupe.turn": turn };
    this.#span = tracer.startSpan(`invoke_agent ${agent}`, { attributes: { ...attributes, ...this.#common } }, parent);
    this.#context = trace.setSpan(parent, this.#span);
  }

  add(event: MemberEvent): void {
    if (event.type === "usage") {
      this.#releaseLastCall();
      this.#lastCall = { span: this.#startModelCall(), spending: event, endedAt: new Date() };
      this.#callStart = this.#lastCall.endedAt;
      this.#callsInStep++;
    } else if (event.type === "tool_use") this.#startTool(event);
    else if (event.type === "tool_result") this.#endTool(event);
  }

  end(error: string | undefined, finished: Finished = {}): void {
    const response = { "gen_ai.response.model": finished.model, "gen_ai.response.id": finished.responseId };
    this.#lastCall?.span.setAttributes(response);
    this.#releaseLastCall();
    // A model call that failed or was cancelled sent no `usage` event, so create its span here.
    if (error && this.#model && this.#tools.size === 0 && this.#callsInStep === 0 && error !== "budget_exceeded") {
      endSpan(this.#startModelCall(), error);
    }
    for (const span of [...this.#providerTools.values(), ...this.#tools.values()]) endSpan(span, error);
    this.#span.setAttributes(response);
    endSpan(this.#span, error, finished);
  }

  #startTool({ id, name, providerExecuted }: Extract<MemberEvent, { type: "tool_use" }>): void {
    this.#releaseLastCall();
    const tool = identifier(name);
    const attributes = {
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": tool,
      "gen_ai.tool.call.id": identifier(id),
      ...(providerExecuted && { "troupe.provider_executed": true }),
    };
    const open = providerExecuted ? this.#providerTools : this.#tools;
    open.get(id)?.end();
    open.set(id, this.#tracer.startSpan(`execute_tool ${tool}`, { attributes }, this.#context));
  }

  #endTool({ id, isError, providerExecuted }: Extract<MemberEvent, { type: "tool_result" }>): void {
    const open = providerExecuted ? this.#providerTools : this.#tools;
    const span = open.get(id);
    if (span) endSpan(span, isError ? "tool_error" : undefined);
    open.delete(id);
    if (providerExecuted) return;
    this.#callStart = new Date();
    this.#callsInStep = 0;
  }

  #startModelCall(): Span {
    const attributes = { "gen_ai.operation.name": "chat", ...this.#common };
    const options = { kind: SpanKind.CLIENT, startTime: this.#callStart, attributes };
    return this.#tracer.startSpan(this.#model ? `chat ${this.#model}` : "chat", options, this.#context);
  }

  #releaseLastCall(): void {
    const call = this.#lastCall;
    if (call) endSpan(call.span, undefined, call.spending, call.endedAt);
    this.#lastCall = undefined;
  }
}
