import type { MemberEvent, Reply } from "@troupe/core";
import { z } from "zod";
import type { Chunk } from "./chunks.ts";
import type { UiPart } from "./messages.ts";
import type { ChatSettings } from "./options.ts";
import { TextPart } from "./text-part.ts";
import { ToolParts } from "./tool-parts.ts";

type Delta = Extract<MemberEvent, { type: "text" | "reasoning" }>;
type Writing = { part: TextPart; turn: number; step: number; agent: string; isWithdrawn?: boolean };
type Shown = Pick<ChatSettings, "sendPreviews" | "sendReasoning" | "sendTools">;

/** When a replica dies, its text is withdrawn and another replica runs the turn again, under a new number. */
const isRunAgainBy = ({ agent, step }: Delta, writing: Writing) =>
  writing.isWithdrawn === true && writing.agent === agent && writing.step === step;

/** What a flow emits in order to choose its part's type and id. */
const dataPartSchema = z.strictObject({
  type: z.templateLiteral(["data-", z.string()]),
  id: z.string().optional(),
  data: z.unknown(),
});

/** Turns a request's events, from its start, into the chunks of one message. It leaves out what the client already has. */
export class MessageWriter {
  readonly tools: ToolParts;
  readonly #shown: Shown;
  /** The client's parts that no event has matched yet. */
  readonly #unmatched: UiPart[];
  readonly #chunks: Chunk[] = [];
  readonly #reasoning = new Map<number, Writing>();
  #text: Writing | undefined;
  #partCount = 0;

  constructor(known: UiPart[], shown: Shown) {
    this.#shown = shown;
    this.#unmatched = known.filter(({ providerMetadata }) => !providerMetadata?.troupe?.discarded);
    this.tools = new ToolParts(known, shown.sendTools, (chunk) => this.#chunks.push(chunk));
  }

  /** Returns the chunks that are ready. */
  take(): Chunk[] {
    return this.#chunks.splice(0);
  }

  add(event: MemberEvent): void {
    const text = this.#text?.turn === event.turn ? this.#text : undefined;
    switch (event.type) {
      case "text":
        this.#addText(event);
        break;
      case "reasoning":
        this.#addReasoning(event);
        break;
      case "discard":
        for (const writing of [text?.step === event.step ? text : undefined, this.#reasoning.get(event.turn)]) {
          if (!writing) continue;
          writing.part.restart();
          writing.isWithdrawn = true;
        }
        break;
      case "tool_use":
        this.#endReasoning(event.turn);
        // The answer goes on after a tool that the provider runs. Before any other call, the text was only a remark.
        if (text && !event.providerExecuted) this.#endText();
        this.tools.use(event);
        break;
      case "tool_result":
        this.tools.result(event);
        break;
      case "data":
        this.#addData(event.data);
        break;
      case "result":
      case "error":
        this.#endReasoning(event.turn);
        break;
    }
  }

  /** Ends the message with the reply, whose text takes precedence over the deltas. */
  finish({ text, citations, stopReason }: Reply): void {
    this.tools.end();
    (this.#text?.part ?? this.#newPart("text", text, undefined)).end(text);
    this.#text = undefined;
    // If the last step had a tool part, a client that sends tool results by itself would post them again.
    this.tools.leaveStep();
    for (const [url = "", title] of new Map(citations.map(({ url, title }) => [url, title]))) {
      // A page puts the URL in a link, so no other scheme is passed on.
      if (/^https?:\/\//i.test(url) && !this.#match((part) => part.type === "source-url" && part.url === url))
        this.#chunks.push({ type: "source-url", sourceId: url, url, title });
    }
    this.end({ type: "finish", finishReason: stopReason === "max_tokens" ? "length" : "stop" });
  }

  /** Ends the open parts, and then the stream with `last`. */
  end(last: Chunk): void {
    for (const turn of this.#reasoning.keys()) this.#endReasoning(turn);
    this.#endText();
    this.#chunks.push(last);
  }

  #addText(event: Delta & { type: "text" }): void {
    const { turn, step, agent, text, final } = event;
    this.#endReasoning(turn);
    // A name with a slash is a member of a nested ensemble, which writes for the member that asked it.
    if (!final && (!this.#shown.sendPreviews || agent.includes("/"))) return;
    if (this.#text && isRunAgainBy(event, this.#text)) this.#text.turn = turn;
    if (this.#text?.turn !== turn) this.#endText();
    this.#text ??= { part: this.#newPart("text", text, agent), turn, step, agent };
    this.#text.isWithdrawn = false;
    // A new step that follows no tool call writes the answer again, as a repair of structured output does.
    if (this.#text.step !== step) this.#text.part.restart();
    this.#text.step = step;
    this.#text.part.write(text);
  }

  #addReasoning(event: Delta): void {
    if (!this.#shown.sendReasoning) return;
    const { turn, step, agent, text } = event;
    const earlier = this.#reasoning.has(turn)
      ? undefined
      : [...this.#reasoning.values()].find((one) => isRunAgainBy(event, one));
    if (earlier) {
      this.#reasoning.delete(earlier.turn);
      this.#reasoning.set(turn, { ...earlier, turn });
    }
    if (this.#reasoning.get(turn)?.step !== step) this.#endReasoning(turn);
    const writing = this.#reasoning.get(turn) ?? { part: this.#newPart("reasoning", text, agent), turn, step, agent };
    writing.isWithdrawn = false;
    this.#reasoning.set(turn, writing);
    writing.part.write(text);
  }

  #addData(data: unknown): void {
    const chunk = dataPartSchema.safeParse(data).data ?? { type: "data-flow" as const, data };
    const isSame = (part: UiPart) =>
      part.type === chunk.type && JSON.stringify(part.data) === JSON.stringify(chunk.data);
    // A part with an id replaces the earlier one, so each of its values is sent again and the newest stays.
    if (("id" in chunk && chunk.id !== undefined) || !this.#match(isSame)) this.#chunks.push(chunk);
  }

  #newPart(kind: "text" | "reasoning", start: string, agent: string | undefined): TextPart {
    const known = this.#match(
      ({ type, text }) => type === kind && !!text && (text.startsWith(start) || start.startsWith(text)),
    );
    return new TextPart(kind, String(++this.#partCount), agent, known?.text ?? "", (chunk) => {
      if (chunk.type === `${kind}-start`) this.tools.leaveStep();
      this.#chunks.push(chunk);
    });
  }

  #match(isSame: (part: UiPart) => boolean): UiPart | undefined {
    const index = this.#unmatched.findIndex(isSame);
    return index < 0 ? undefined : this.#unmatched.splice(index, 1)[0];
  }

  #endText(): void {
    this.#text?.part.end();
    this.#text = undefined;
  }

  #endReasoning(turn: number): void {
    this.#reasoning.get(turn)?.part.end();
    this.#reasoning.delete(turn);
  }
}
