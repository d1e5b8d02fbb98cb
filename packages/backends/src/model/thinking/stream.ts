import { sentenceLookahead } from "./mentions.ts";
import { gapLength, indexOfClose, mayBeMention, splitThinking } from "./split.ts";
import { prefilledTags, type ThinkingTag, thinkingTags } from "./tags.ts";

export interface ThinkingSink {
  text(text: string): void;
  reasoning(text: string): void;
  /** Takes back all the text and reasoning so far. */
  withdraw(): void;
}

const longestTag = Math.max(...thinkingTags.map(({ close }) => close.length));
/** Enough to see an ellipsis, a closing tag and the word after them. */
const lookahead = longestTag + sentenceLookahead + 5;

const hasPrefilledClose = (text: string) => prefilledTags.some(({ close }) => text.includes(close));

/**
 * Sorts the deltas of one text into reasoning and answer as they arrive. `splitThinking` has the last word:
 * when the text ends, whatever was sorted differently is withdrawn and sent again.
 */
export class ThinkingStream {
  /** Whether the text is likely to begin inside a block, and so is held back until a closing tag comes. */
  expectsPrefilled = false;
  readonly #sink: ThinkingSink;
  /** `start`: before the answer, outside any block. `held`: waiting for a closing tag. `unclear`: waiting for the end. */
  #state: "start" | "block" | "held" | "unclear" | "answer" = "start";
  #whole = "";
  /** The end of the text, which has not been passed on. In the state `held`, only its last characters. */
  #pending = "";
  #isPendingBlank = true;
  /** The tag of the latest block. */
  #tag: ThinkingTag | undefined;
  #hasBlock = false;
  /** The last two characters before `#pending` in the open block. Empty until the block has more than white space. */
  #previous = "";
  #thinking = "";
  #answerAt: number | undefined;

  constructor(sink: ThinkingSink) {
    this.#sink = sink;
  }

  push(piece: string): void {
    this.#whole += piece;
    if (this.#state === "answer") this.#sink.text(piece);
    else if (this.#state !== "unclear") this.#sort(piece);
  }

  end(): void {
    const { thinking, answerAt } = splitThinking(this.#whole);
    if ((this.#answerAt ?? answerAt) !== answerAt || !thinking.startsWith(this.#thinking)) {
      this.#sink.withdraw();
      this.#thinking = "";
      this.#answerAt = undefined;
    }
    this.#think(thinking.slice(this.#thinking.length));
    if (this.#answerAt === undefined) this.#beginAnswer(this.#whole.slice(answerAt));
  }

  #sort(piece: string): void {
    this.#pending += piece;
    this.#isPendingBlank &&= !/\S/.test(piece);
    if (this.#state === "start" && this.#isPendingBlank) return;
    for (let state: unknown; state !== this.#state; ) {
      state = this.#state;
      if (state === "start") this.#readStart();
      else if (state === "held") this.#readHeld();
      else if (state === "block" && this.#tag) this.#readBlock(this.#tag);
    }
  }

  #readStart(): void {
    const text = this.#pending.trimStart();
    const tag = thinkingTags.find(({ open }) => text.startsWith(open));
    if (tag) this.#open(tag, text.slice(tag.open.length));
    else if (thinkingTags.some(({ open, close }) => open.startsWith(text) || close.startsWith(text))) return;
    else if (this.#hasBlock) this.#beginAnswer(this.#pending.slice(gapLength(this.#pending)));
    else if (this.expectsPrefilled || hasPrefilledClose(text)) this.#state = "held";
    else this.#beginAnswer(this.#pending);
  }

  #open(tag: ThinkingTag, after: string): void {
    // A line break or a letter right after the tag rules out a mention, so most blocks stream at once.
    if (after.length < lookahead && !/^[\r\nA-Za-z]/.test(after)) return;
    this.#state = mayBeMention(after, tag) ? "unclear" : "block";
    this.#tag = tag;
    this.#hasBlock = true;
    this.#pending = after;
    this.#previous = "";
  }

  #readBlock(tag: ThinkingTag): void {
    const from = this.#previous.length;
    const text = this.#previous + this.#pending;
    const closeAt = indexOfClose(text, tag, from);
    const to = closeAt < 0 ? indexOfPartial(text, tag.close, from) : closeAt;
    const thought = from > 0 ? text.slice(from, to) : text.slice(0, to).trimStart();
    if (thought) {
      this.#think(from === 0 && this.#thinking ? `\n\n${thought}` : thought);
      this.#previous = text.slice(Math.max(to - 2, 0), to);
    }
    if (closeAt < 0) this.#pending = text.slice(to);
    else this.#leaveBlock(text.slice(closeAt + tag.close.length));
  }

  #readHeld(): void {
    // What follows a closing tag decides whether it is one, so the tag must not be the last thing written.
    const text = this.#pending.trimEnd();
    if (!hasPrefilledClose(text.slice(0, -1))) {
      this.#pending = this.#pending.slice(-lookahead);
      return;
    }
    const { thinking, answerAt } = splitThinking(this.#whole);
    if (answerAt === 0 || answerAt === this.#whole.length) {
      this.#state = "unclear";
      return;
    }
    this.#think(thinking);
    this.#beginAnswer(this.#whole.slice(answerAt));
  }

  #leaveBlock(rest: string): void {
    this.#state = "start";
    this.#pending = rest;
    this.#isPendingBlank = !/\S/.test(rest);
  }

  #think(text: string): void {
    this.#thinking += text;
    this.#sink.reasoning(text);
  }

  #beginAnswer(text: string): void {
    this.#state = "answer";
    this.#answerAt = this.#whole.length - text.length;
    this.#sink.text(text);
  }
}

/** Where the text ends in what may be the beginning of `tag`. The length of the text if it does not. */
function indexOfPartial(text: string, tag: string, from: number): number {
  const at = text.lastIndexOf(tag.charAt(0));
  return at >= from && tag.startsWith(text.slice(at)) ? at : text.length;
}
