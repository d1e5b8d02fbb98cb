import {
  type Attributes,
  type Context,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import type { MemberEvent, PartialWork, TelemetryEvents } from "@troupe/core";

type Spending = Partial<Pick<PartialWork, "usage" | "cost">>;

/** The code alone: an error's message may quote a prompt. */
export function endSpan(span: Span, error: string | undefined, { usage, cost }: Spending = {}): void {
  span.setAttributes({
    "gen_ai.usage.input_tokens": usage?.inputTokens,
    "gen_ai.usage.output_tokens": usage?.outputTokens,
    "gen_ai.usage.cache_read.input_tokens": usage?.cachedInputTokens,
    "gen_ai.usage.reasoning.output_tokens": usage?.reasoningTokens,
    "troupe.cost_usd": cost ? Number(cost.total) : undefined,
    "error.type": error,
  });
  if (error) span.setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}

/** A model can call a tool by any name, and give the call any id. */
const identifier = (text: string) => (/^[\w.:/-]{1,128}$/.test(text) ? text : "(other)");

/** One turn's span, and those of its model calls and tool calls. */
export class TurnSpans {
  readonly #tracer: Tracer;
  readonly #span: Span;
  readonly #context: Context;
  readonly #model: string | undefined;
  readonly #common: Attributes;
  readonly #tools = new Map<string, Span>();
  /** No event says that a model call begins: it does when whatever came before it has ended. */
  #callStart = new Date();
  #callsInStep = 0;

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
    if (event.type === "usage") this.#endModelCall(undefined, event);
    else if (event.type === "tool_use") this.#startTool(event);
    else if (event.type === "tool_result") {
      const span = this.#tools.get(event.id);
      if (span) endSpan(span, event.isError ? "tool_error" : undefined);
      this.#tools.delete(event.id);
      this.#callStart = new Date();
      this.#callsInStep = 0;
    }
  }

  end(error: string | undefined, spending?: Spending): void {
    // A call that failed or was cut off has reported no usage.
    if (error && this.#model && this.#tools.size === 0 && this.#callsInStep === 0 && error !== "budget_exceeded") {
      this.#endModelCall(error);
    }
    for (const span of this.#tools.values()) endSpan(span, error);
    endSpan(this.#span, error, spending);
  }

  #startTool({ id, name }: { id: string; name: string }): void {
    const tool = identifier(name);
    const attributes = {
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": tool,
      "gen_ai.tool.call.id": identifier(id),
    };
    this.#tools.get(id)?.end();
    this.#tools.set(id, this.#tracer.startSpan(`execute_tool ${tool}`, { attributes }, this.#context));
  }

  #endModelCall(error: string | undefined, spending?: Spending): void {
    const attributes = { "gen_ai.operation.name": "chat", ...this.#common };
    const options = { kind: SpanKind.CLIENT, startTime: this.#callStart, attributes };
    endSpan(
      this.#tracer.startSpan(this.#model ? `chat ${this.#model}` : "chat", options, this.#context),
      error,
      spending,
    );
    this.#callStart = new Date();
    this.#callsInStep++;
  }
}
