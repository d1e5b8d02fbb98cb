import type { Citation } from "@troupe/core";
import { errorToReport, policyStopIn } from "../../http/policy-stop.ts";
import { isWire, objectIn, objectsIn, textIn, type Wire } from "../../http/wire.ts";
import { citationIn } from "../citation.ts";
import { isThinkingPart, partsIn, thinkingIn } from "../content-parts.ts";
import type { Charge, Completion, Decoder, Deltas } from "../dialect.ts";
import { withDistinctIds } from "../distinct-calls.ts";
import { openaiUsage } from "../usage.ts";
import { addFragment, type GrowingCall } from "./call-fragments.ts";

const cutShort = /length|max_tokens/i;
const broken = /error|abort|insufficient_system_resource|malformed/i;
/** What gateways put in `stop_reason` when the model simply ended. */
const ordinaryEnd = /^(stop|end_turn|eos|null)$/;
const filtered = /content_filter|safety|refusal|sensitive|recitation|prohibited/i;

export class ChatDecoder implements Decoder {
  state: Decoder["state"] = "open";
  failure: unknown;
  readonly #deltas: Deltas;
  #text = "";
  #refusal = "";
  #finishReason = "";
  #atStopSequence = false;
  #hasMedia = false;
  #thought = "";
  /** The field in which the server sent its reasoning. The next request must return the reasoning in the same field. */
  #thoughtField: "reasoning_content" | "reasoning" | "content" | undefined;
  #extraContent: unknown;
  #usage: Wire | undefined;
  #serviceTier = "";
  #model = "";
  #responseId = "";
  #sources: unknown;
  readonly #reasoningDetails: Wire[] = [];
  readonly #calls: GrowingCall[] = [];
  readonly #citations: Citation[] = [];

  constructor(deltas: Deltas) {
    this.#deltas = deltas;
  }

  event(chunk: Wire): void {
    if (chunk.error || chunk.object === "error" || chunk.type === "error") this.#fail(chunk);
    this.#serviceTier ||= textIn(chunk.service_tier);
    this.#model ||= textIn(chunk.model);
    this.#responseId ||= textIn(chunk.id);
    this.#sources = chunk.citations ?? this.#sources;
    const usage = chunk.usage ?? objectIn(chunk.x_groq).usage;
    if (isWire(usage)) this.#usage = usage;
    if (!Array.isArray(chunk.choices)) return;
    for (const choice of chunk.choices) if (isWire(choice) && !choice.index) this.#choice(choice);
  }

  whole(body: Wire): boolean {
    const [choice] = objectsIn(body.choices);
    if (!choice) return false;
    const message = objectIn(choice.message);
    const calls = objectsIn(message.tool_calls).map((call, index) => ({ ...call, index }));
    this.event({ ...body, choices: [{ ...choice, delta: { ...message, tool_calls: calls } }] });
    this.state = "closed";
    return true;
  }

  charges(): Charge[] {
    return this.#usage ? [{ ...openaiUsage(this.#usage), serviceTier: this.#serviceTier }] : [];
  }

  completion(): Completion {
    const refused = this.#refusal || filtered.test(this.#finishReason);
    const opaque = {
      ...this.#thoughtToReturn(),
      reasoning_details: this.#reasoningDetails.length > 0 ? this.#reasoningDetails : undefined,
      extra_content: this.#extraContent,
      tool_calls: this.#calls.some(({ extra }) => extra)
        ? this.#calls.map(({ extra }) => ({ extra_content: extra }))
        : undefined,
    };
    const sources = Array.isArray(this.#sources) ? this.#sources.filter(textIn).map((url) => ({ url })) : [];
    return {
      ending: refused ? "refusal" : cutShort.test(this.#finishReason) ? "max_tokens" : "end",
      text: this.#text,
      refusal: this.#refusal,
      calls: withDistinctIds(this.#calls.map(({ id, name, arguments: { text } }) => ({ id, name, arguments: text }))),
      citations: [...this.#citations, ...sources],
      items: Object.values(opaque).some((field) => field !== undefined) ? [opaque] : [],
      atStopSequence: this.#atStopSequence,
      hasMedia: this.#hasMedia,
      model: this.#model || undefined,
      responseId: this.#responseId || undefined,
    };
  }

  #choice({ delta, finish_reason, error, usage, stop_reason, matched_stop }: Wire): void {
    if (isWire(delta)) this.#delta(delta);
    if (isWire(usage)) this.#usage = usage;
    if (error) this.#fail({ error });
    // vLLM and SGLang report the stop sequence that matched, or a number for an end-of-text token.
    const matched = textIn(stop_reason ?? matched_stop);
    if (matched && !ordinaryEnd.test(matched)) this.#atStopSequence = true;
    const reason = textIn(finish_reason);
    if (!reason || reason === "null") return;
    // Some gateways send a last "stop" after the real finish reason, so "stop" never replaces an earlier reason.
    if (reason !== "stop") this.#finishReason = reason;
    if (policyStopIn({ code: reason }) === "safety")
      this.#fail({ code: reason, message: `the answer ended with ${reason}` });
    if (broken.test(reason)) this.failure ??= { message: `the answer ended with ${reason}`, status: 500 };
    this.state = "finished";
  }

  #fail(error: Wire): void {
    this.failure = errorToReport(this.failure, error);
  }

  #delta(delta: Wire): void {
    const { content, reasoning_content, reasoning_details, tool_calls, annotations } = delta;
    let thought = textIn(reasoning_content) || textIn(delta.reasoning);
    if (typeof reasoning_content === "string") this.#thoughtField = "reasoning_content";
    else if (thought) this.#thoughtField ??= "reasoning";
    if (reasoning_details) {
      const details = objectsIn(reasoning_details);
      for (const detail of details) this.#addDetail(detail);
      thought ||= details.map(({ text, summary }) => textIn(text ?? summary)).join("");
    }
    if (thought) this.#think(thought);

    if (typeof content === "string") this.#write(content);
    else if (content) for (const part of partsIn(content)) this.#part(part);
    if (delta.images || delta.audio) this.#hasMedia ||= isWire(delta.audio) || objectsIn(delta.images).length > 0;
    this.#refusal += textIn(delta.refusal);
    this.#extraContent = delta.extra_content ?? this.#extraContent;
    if (tool_calls) for (const fragment of objectsIn(tool_calls)) addFragment(this.#calls, fragment);
    if (annotations) {
      const cited = objectsIn(annotations).filter(({ type }) => type === "url_citation");
      this.#citations.push(...cited.map((annotation) => citationIn(objectIn(annotation.url_citation ?? annotation))));
    }
  }

  #part(part: Wire): void {
    // Mistral sends its thinking as a list inside a part, and wants it back in that form.
    if (Array.isArray(part.thinking)) this.#thoughtField = "content";
    if (isThinkingPart(part) || part.thinking) this.#think(thinkingIn(part));
    else this.#write(textIn(part.text));
    this.#hasMedia ||= /image|audio/.test(textIn(part.type));
  }

  #think(text: string): void {
    this.#thought += text;
    this.#deltas.reasoning(text);
  }

  #thoughtToReturn(): Wire {
    const text = this.#thought;
    const field = this.#thoughtField;
    if (field === "reasoning_content") return { reasoning_content: text };
    if (field === "content") return { content: [{ type: "thinking", thinking: [{ type: "text", text }] }] };
    // Servers need `reasoning` back only between tool calls, and only if `reasoning_details` does not carry it.
    const isNeeded = this.#calls.length > 0 && this.#reasoningDetails.length === 0;
    return field === "reasoning" && isNeeded ? { reasoning: text } : {};
  }

  #write(text: string): void {
    this.#text += text;
    this.#deltas.text(text);
  }

  /** Joins the streamed pieces of a reasoning block, because the block's signature is valid only for the whole text. */
  #addDetail(detail: Wire): void {
    const last = this.#reasoningDetails.at(-1);
    const field = detail.type === "reasoning.summary" ? "summary" : "text";
    if (!last || last.type !== detail.type || last.index !== detail.index || detail.type === "reasoning.encrypted") {
      this.#reasoningDetails.push(detail);
      return;
    }
    const filled = Object.fromEntries(Object.entries(detail).filter(([, value]) => value));
    this.#reasoningDetails.splice(-1, 1, { ...last, ...filled, [field]: textIn(last[field]) + textIn(detail[field]) });
  }
}
