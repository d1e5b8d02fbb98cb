import { type Citation, TroupeError } from "@troupe/core";
import { errorToReport, policyStopIn } from "../../http/policy-stop.ts";
import { isWire, objectIn, objectsIn, textIn, type Wire } from "../../http/wire.ts";
import { argumentsIn } from "../call-ids.ts";
import { citationIn } from "../citation.ts";
import { isThinkingPart, partsIn, thinkingIn } from "../content-parts.ts";
import type { Charge, Completion, Decoder, Deltas } from "../dialect.ts";
import { withDistinctIds } from "../distinct-calls.ts";
import { StreamedArguments } from "../streamed-arguments.ts";
import { openaiUsage } from "../usage.ts";
import { asksClient, ProviderTools } from "./provider-tools.ts";

/** Decodes the Responses API. The answer comes from finished items, and from deltas only if a server sends no item. */
export class ResponsesDecoder implements Decoder {
  state: Decoder["state"] = "open";
  failure: unknown;
  readonly #deltas: Deltas;
  readonly #providerTools: ProviderTools;
  #response: Wire = {};
  /** The output items by their index. Ids are no use as keys: some servers change an item's id with every event. */
  readonly #items = new Map<unknown, Wire>();
  readonly #arguments = new Map<unknown, StreamedArguments>();
  #latest: unknown;
  /** Whether the content part that is being streamed holds thinking, although its deltas come as text. */
  #inThinkingPart = false;
  #hasReasoned = false;
  #text = "";
  #refusal = "";
  #aside = false;
  #afterAside = false;
  #newMessage = false;

  constructor(deltas: Deltas) {
    this.#deltas = deltas;
    this.#providerTools = new ProviderTools(deltas);
  }

  event(event: Wire, name?: string): void {
    const type = textIn(event.type ?? name);
    switch (type) {
      case "response.output_text.delta":
        if (this.#inThinkingPart) this.#think(textIn(event.delta));
        else this.#write(textIn(event.delta));
        break;
      case "response.content_part.added":
        this.#inThinkingPart = isThinkingPart(objectIn(event.part));
        break;
      case "response.reasoning_summary_text.delta":
      case "response.reasoning_text.delta":
      case "response.reasoning.delta":
        this.#think(textIn(event.delta));
        break;
      case "response.reasoning_summary_part.added":
        if (event.summary_index) this.#deltas.reasoning("\n\n");
        break;
      case "response.refusal.delta":
        this.#refusal += textIn(event.delta);
        break;
      case "response.function_call_arguments.delta":
      case "response.function_call_arguments.done": {
        const index = event.output_index ?? this.#latest;
        const item = this.#items.get(index);
        const text = event.arguments ?? this.#addArguments(index, textIn(event.delta));
        if (item) this.#items.set(index, { ...item, arguments: text });
        break;
      }
      case "response.output_item.added":
      case "response.output_item.done": {
        const item = objectIn(event.item);
        this.#latest = event.output_index ?? item.id ?? item.call_id;
        this.#items.set(this.#latest, item);
        this.#inThinkingPart = false;
        this.#aside = item.phase === "commentary";
        this.#newMessage = this.#text !== "";
        if (type === "response.output_item.done") this.#providerTools.add(item);
        break;
      }
      case "response.completed":
      case "response.done":
      case "response.incomplete":
      case "response.failed":
      case "response.cancelled":
        if (event.error) this.#fail({ error: event.error });
        this.#close({ status: type.slice("response.".length), ...objectIn(event.response) });
        break;
      default:
        if (isWire(event.response)) this.#response = event.response;
        if (this.#response.error) this.#fail({ error: this.#response.error });
        if (type === "error" || type === "response.error" || event.error) this.#fail(event);
    }
  }

  whole(body: Wire): boolean {
    if (!Array.isArray(body.output)) return false;
    this.#close(body);
    return true;
  }

  charges(): Charge[] {
    const { usage, service_tier } = this.#response;
    if (!isWire(usage)) return [];
    const output = this.#output();
    const searches = output.filter(({ type }) => type === "web_search_call");
    const webSearches = searches.filter(({ action }) => (objectIn(action).type ?? "search") === "search").length;
    const fileSearches = output.filter(({ type }) => type === "file_search_call").length;
    return [{ ...openaiUsage(usage), serviceTier: textIn(service_tier), webSearches, fileSearches }];
  }

  completion(): Completion {
    const output = this.#output().map(withAnswerParts);
    const action = output.find((item) => asksClient(item, output));
    if (action) {
      const cause = `The model asked for a ${action.type}, which Troupe does not carry out.`;
      const advice = "Remove the provider's tool that offers it from tools, or set its require_approval to never.";
      throw new TroupeError("provider_error", `${cause} ${advice}`);
    }
    const { text, citations, refusal = this.#refusal } = answerIn(output);
    const given = output.filter(({ type }) => type === "function_call");
    const calls = withDistinctIds(
      given.map((call) => ({ id: call.call_id, name: call.name, arguments: this.#readArguments(call.arguments) })),
    );
    const { id, model, status, store, previous_response_id, incomplete_details } = this.#response;
    const cut = status === "incomplete" || given.some((call) => call.status === "incomplete");
    const refused = refusal || objectIn(incomplete_details).reason === "content_filter";
    const stored = calls.some((call, position) => call.id !== given[position]?.call_id) ? false : store;
    return {
      ending: refused ? "refusal" : cut ? "max_tokens" : "end",
      text: text || this.#text,
      refusal,
      calls,
      citations,
      items: text || !this.#text ? output : [],
      model: textIn(model) || undefined,
      responseId: textIn(id) || undefined,
      response: {
        id: textIn(id),
        stored: typeof stored === "boolean" ? stored : undefined,
        unchained: previous_response_id === null,
      },
    };
  }

  /** Adds a piece of a tool call's arguments, and returns all the pieces so far, joined. */
  #addArguments(index: unknown, piece: string): string {
    let streamed = this.#arguments.get(index);
    if (!streamed) {
      streamed = new StreamedArguments();
      streamed.add(textIn(this.#items.get(index)?.arguments));
      this.#arguments.set(index, streamed);
    }
    streamed.add(piece);
    return streamed.joined;
  }

  /** Corrects a finished call's arguments if a gateway built them by joining deltas that were cumulative. */
  #readArguments(given: unknown): string {
    const text = argumentsIn(given);
    return [...this.#arguments.values()].find(({ joined }) => joined === text)?.text ?? text;
  }

  #think(text: string): void {
    this.#hasReasoned ||= text !== "";
    this.#deltas.reasoning(text);
  }

  #write(delta: string): void {
    if (!delta) return;
    const text = this.#newMessage ? `\n\n${delta}` : delta;
    if (this.#newMessage && this.#afterAside && !this.#aside) {
      // The blank line after commentary is sent as commentary, so that the answer's deltas add up to the answer.
      this.#deltas.text("\n\n", true);
      this.#deltas.text(delta);
    } else this.#deltas.text(text, this.#aside);
    this.#text += text;
    this.#newMessage = false;
    this.#afterAside = this.#aside;
  }

  #close(response: Wire): void {
    this.#response = { ...this.#response, ...response };
    this.state = "closed";
    if (!this.#hasReasoned) this.#think(this.#output().flatMap(thinkingPartsOf).map(thinkingIn).join("\n\n"));
    const { error, status, incomplete_details } = response;
    const { reason } = objectIn(incomplete_details);
    if (error) this.#fail({ error });
    else if (policyStopIn({ reason }) === "safety")
      this.#fail({ code: reason, message: `the response ended with ${reason}` });
    else if (/^(failed|cancelled|queued|in_progress)$/.test(textIn(status))) {
      this.failure ??= { message: `the response has the status ${status}` };
    }
    if (this.failure === undefined) this.#providerTools.addRest(this.#output());
  }

  #fail(error: Wire): void {
    this.failure = errorToReport(this.failure, error);
  }

  #output(): Wire[] {
    const output = objectsIn(this.#response.output);
    return output.length > 0 ? output : [...this.#items.values()];
  }
}

const thinkingPartsOf = ({ type, content }: Wire): Wire[] =>
  type === "message" ? partsIn(content).filter(isThinkingPart) : [];

/** Returns a message with its content as a list of parts, without the thinking parts. */
function withAnswerParts(item: Wire): Wire {
  if (item.type !== "message") return item;
  return { ...item, content: partsIn(item.content).filter((part) => !isThinkingPart(part)) };
}

function answerIn(output: Wire[]): { text: string; citations: Citation[]; refusal?: string } {
  const messages = output.filter(({ type }) => type === "message");
  const answers = messages.filter(({ phase }) => phase !== "commentary");
  const citations: Citation[] = [];
  let text = "";
  let refusal: string | undefined;
  for (const message of answers.length > 0 ? answers : messages) {
    let gap = text && "\n\n";
    for (const part of objectsIn(message.content)) {
      if (part.type === "refusal") refusal = textIn(part.refusal);
      if (!textIn(part.text)) continue;
      const offset = text.length + gap.length;
      citations.push(...objectsIn(part.annotations).map((annotation) => citationIn(annotation, offset)));
      text += gap + part.text;
      gap = "";
    }
  }
  return { text, citations, refusal };
}
