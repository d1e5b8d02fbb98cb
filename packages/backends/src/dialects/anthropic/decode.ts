import { errorToReport, policyStopIn } from "../../http/policy-stop.ts";
import { countIn, isWire, objectIn, objectsIn, parseJson, textIn, type Wire } from "../../http/wire.ts";
import { argumentsIn } from "../call-ids.ts";
import { citationIn } from "../citation.ts";
import { isThinkingPart, partsIn, thinkingIn } from "../content-parts.ts";
import type { Charge, Completion, Decoder, Deltas } from "../dialect.ts";
import { withDistinctIds } from "../distinct-calls.ts";
import { StreamedArguments } from "../streamed-arguments.ts";
import { reportedUsd } from "../usage.ts";
import { callEvent, isProviderCall, isProviderResult, resultEvent } from "./provider-tools.ts";

/** A content block, and the JSON text of its input so far. */
type Growing = { block: Record<string, unknown>; input: StreamedArguments; start?: number };

const endings = new Map<unknown, Completion["ending"]>([
  ["max_tokens", "max_tokens"],
  ["model_context_window_exceeded", "max_tokens"],
  ["refusal", "refusal"],
  ["pause_turn", "pause"],
]);

export class AnthropicDecoder implements Decoder {
  state: Decoder["state"] = "open";
  failure: unknown;
  readonly #deltas: Deltas;
  readonly #blocks: Growing[] = [];
  readonly #byIndex = new Map<unknown, Growing>();
  /** The calls of the provider's tools that have not been reported, because their input may still be streaming. */
  readonly #unreported = new Set<Growing>();
  #text = "";
  /** A blank line owed before the next text. Adjacent text blocks get none: citations split one passage into several. */
  #gap = "";
  #usage: Wire | undefined;
  #stop: Wire = {};
  #container = "";
  #model = "";
  #responseId = "";

  constructor(deltas: Deltas) {
    this.#deltas = deltas;
  }

  event(event: Wire, name?: string): void {
    switch (event.type ?? name) {
      case "content_block_delta":
        this.#grow(this.#byIndex.get(event.index) ?? this.#open({ type: "text" }, event.index), objectIn(event.delta));
        break;
      case "content_block_start":
        this.#open(objectIn(event.content_block), event.index);
        break;
      case "content_block_stop":
        this.#reportCalls((call) => call === this.#byIndex.get(event.index));
        break;
      case "message_start":
        this.#begin(objectIn(event.message));
        break;
      case "message_delta":
        this.#update({ ...objectIn(event.delta), usage: event.usage });
        break;
      case "message_stop":
        this.#reportCalls();
        this.state = "closed";
        break;
      default:
        if (event.type === "error" || event.error) this.failure = errorToReport(this.failure, event);
    }
  }

  whole(body: Wire): boolean {
    if (!Array.isArray(body.content) && !isWire(body.content) && !(body.role && body.content)) return false;
    this.#begin(body);
    this.state = "closed";
    return true;
  }

  charges(): Charge[] {
    if (!this.#usage) return [];
    // Compaction and advice are billed on top of the message's own counts.
    const extras = objectsIn(this.#usage.iterations).filter(
      ({ type }) => type === "compaction" || type === "advisor_message",
    );
    return [this.#usage, ...extras].map(chargeIn);
  }

  completion(): Completion {
    const items = this.#blocks.map(({ block, input: { text } }) =>
      text ? { ...block, input: parseJson(text) ?? {} } : block,
    );
    const calls = this.#blocks
      .filter(({ block }) => block.type === "tool_use")
      .map(({ block, input }) => ({
        id: block.id,
        name: block.name,
        arguments: input.text || argumentsIn(block.input),
      }));
    const citations = this.#blocks.flatMap(({ block: { citations, text }, start = 0 }) =>
      objectsIn(citations).map((source) => ({ ...citationIn(source), start, end: start + textIn(text).length })),
    );
    return {
      ending: endings.get(this.#stop.stop_reason) ?? "end",
      text: this.#text,
      refusal: textIn(objectIn(this.#stop.stop_details).explanation),
      calls: withDistinctIds(calls),
      citations,
      items,
      container: this.#container || undefined,
      atStopSequence: this.#stop.stop_reason === "stop_sequence",
      contextFull: this.#stop.stop_reason === "model_context_window_exceeded" || undefined,
      model: this.#model || undefined,
      responseId: this.#responseId || undefined,
    };
  }

  #begin(message: Wire): void {
    this.#model = textIn(message.model);
    this.#responseId = textIn(message.id);
    for (const [index, block] of partsIn(message.content).entries()) this.#open(block, index);
    this.#reportCalls();
    this.#update(message);
  }

  #update({ usage, container, stop_reason, stop_details }: Wire): void {
    // Counts are running totals. An event without `input_tokens` may send unchanged counts as null or 0.
    if (isWire(usage)) {
      const counted = Object.entries(usage).filter(([, value]) => (usage.input_tokens ? value !== null : value));
      this.#usage = { ...this.#usage, ...Object.fromEntries(counted) };
    }
    this.#container = textIn(objectIn(container).id) || this.#container;
    if (!stop_reason) return;
    const stop = { code: stop_reason, message: `the answer ended with ${textIn(stop_reason)}` };
    if (policyStopIn(stop) === "safety") this.failure = errorToReport(this.failure, stop);
    this.#reportCalls();
    this.#stop = { stop_reason, stop_details };
    this.state = "finished";
  }

  #open({ citations, ...block }: Wire, index: unknown): Growing {
    const growing: Growing = {
      block: objectsIn(citations).length > 0 ? { ...block, citations } : block,
      input: new StreamedArguments(),
    };
    this.#blocks.push(growing);
    this.#byIndex.set(index, growing);
    if (block.type === "text") this.#write(growing, textIn(block.text));
    else this.#gap = this.#text && "\n\n";
    // A `fallback` block says that Anthropic moved the response to another model than `message_start` named.
    if (block.type === "fallback") this.#model = textIn(objectIn(block.to).model) || this.#model;
    else if (isThinkingPart(block)) this.#deltas.reasoning(thinkingIn(block));
    else if (isProviderCall(block)) this.#unreported.add(growing);
    else if (isProviderResult(block)) {
      this.#reportCalls((call) => call.block.id === block.tool_use_id);
      this.#deltas.providerTool(resultEvent(block));
    }
    return growing;
  }

  #reportCalls(isComplete: (call: Growing) => boolean = () => true): void {
    for (const call of this.#unreported) {
      if (!isComplete(call)) continue;
      this.#unreported.delete(call);
      this.#deltas.providerTool(callEvent(call.block, call.input.text));
    }
  }

  #grow(growing: Growing, delta: Wire): void {
    const { block } = growing;
    switch (delta.type) {
      case "text_delta":
        block.text = textIn(block.text) + textIn(delta.text);
        if (block.type !== "text" && isThinkingPart(block)) this.#deltas.reasoning(textIn(delta.text));
        else this.#write(growing, textIn(delta.text));
        break;
      case "thinking_delta":
        block.thinking = textIn(block.thinking) + textIn(delta.thinking);
        this.#deltas.reasoning(textIn(delta.thinking));
        break;
      case "signature_delta":
        block.signature = textIn(block.signature) + textIn(delta.signature);
        break;
      case "input_json_delta":
        growing.input.add(textIn(delta.partial_json));
        break;
      case "citations_delta":
        block.citations = [...objectsIn(block.citations), delta.citation];
        break;
      case "compaction_delta":
        Object.assign(block, delta, { type: block.type, content: textIn(block.content) + textIn(delta.content) });
        break;
    }
  }

  #write(growing: Growing, text: string): void {
    if (!text) return;
    growing.start ??= this.#text.length + this.#gap.length;
    this.#text += this.#gap + text;
    this.#deltas.text(this.#gap + text);
    this.#gap = "";
  }
}

function chargeIn(usage: Wire): Charge {
  const cachedInputTokens = countIn(usage.cache_read_input_tokens);
  const cacheWriteTokens = countIn(usage.cache_creation_input_tokens);
  return {
    // Anthropic's own input count leaves out what was read from or written to the cache.
    inputTokens: countIn(usage.input_tokens) + cachedInputTokens + cacheWriteTokens,
    outputTokens: countIn(usage.output_tokens),
    cachedInputTokens,
    reasoningTokens: countIn(objectIn(usage.output_tokens_details).thinking_tokens),
    cacheWriteTokens,
    hourCacheWriteTokens: countIn(objectIn(usage.cache_creation).ephemeral_1h_input_tokens),
    webSearches: countIn(objectIn(usage.server_tool_use).web_search_requests),
    reportedUsd: reportedUsd(usage),
    model: textIn(usage.model) || undefined,
  };
}
