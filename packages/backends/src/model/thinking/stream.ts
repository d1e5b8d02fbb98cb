import { sentenceLookahead } from "./mentions.ts";
import { gapLength, indexOfClose, mayBeMention, splitThinking } from "./split.ts";
import type { ThinkingTag } from "./tags.ts";

export interface ThinkingSink {
  text(text: string): void;
  reasoning(text: string): void;
  /** Takes back all the text and reasoning so far. */
  withdraw(): void;
}

/** How many characters after an opening tag decide if it is a mention: an ellipsis, a closing tag and a word. */
const lookaheadFor = ({ close }: ThinkingTag) => close.length + sentenceLookahead + 5;
/** How many characters are kept while a lone closing tag is awaited. No such tag is this long. */
const heldTail = 40;

/** The words with which reasoning models usually begin to think, and with which few answers begin. */
const thoughtOpeners = ["okay,", "okay so", "alright,", "hmm", "嗯"];

/**
 * Splits a text's deltas into reasoning and answer as they arrive. At the end `splitThinking` checks the whole text,
 * and if it disagrees, everything is withdrawn and sent again.
 */
export class ThinkingStream {
  /** Whether the text is likely to begin inside a block, and so is held back until a closing tag comes. */
  expectsPrefilled = false;
  /** Whether to hold text back if it starts with one of `thoughtOpeners`. Set for a model that has not answered yet. */
  mayBePrefilled = false;
  readonly #sink: ThinkingSink;
  readonly #tags: readonly ThinkingTag[];
  /** `start`: before the answer, outside any block. `held`: waiting for a closing tag. `unclear`: waiting for the end. */
  #state: "start" | "block" | "held" | "unclear" | "answer" = "start";
  #whole = "";
  /** The end of the text, which has not been passed on. In the state `held`, only its last characters. */
  #pending = "";
  #isPendingBlank = true;
  /** The tag of the latest block, if there has been one. */
  #tag: ThinkingTag | undefined;
  /** The last two characters before `#pending` in the open block. Empty until the block has more than white space. */
  #previous = "";
  #thinking = "";
  #answerAt: number | undefined;

  constructor(sink: ThinkingSink, tags: readonly ThinkingTag[]) {
    this.#tags = tags;
    this.#sink = sink;
  }

  push(piece: string): void {
    this.#whole += piece;
    if (this.#state === "answer") this.#sink.text(piece);
    else if (this.#state !== "unclear") this.#sort(piece);
  }

  end(): void {
    const { thinking, answerAt } = splitThinking(this.#whole, this.#tags);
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
    const tag = this.#tags.find(({ open }) => text.startsWith(open));
    if (tag) this.#open(tag, text.slice(tag.open.length));
    else if (this.#tags.some(({ open, close }) => open.startsWith(text) || close.startsWith(text))) return;
    else if (this.#tag) this.#beginAnswer(this.#pending.slice(gapLength(this.#pending)));
    else if (this.expectsPrefilled || this.#hasPrefilledClose(text)) this.#state = "held";
    else this.#readOpener(text.toLowerCase());
  }

  #readOpener(text: string): void {
    const openers = this.mayBePrefilled ? thoughtOpeners : [];
    if (openers.some((opener) => text.startsWith(opener))) this.#state = "held";
    else if (!openers.some((opener) => opener.startsWith(text))) this.#beginAnswer(this.#pending);
  }

  #hasPrefilledClose(text: string): boolean {
    return this.#tags.some(({ prefilled, close }) => prefilled && text.includes(close));
  }

  #open(tag: ThinkingTag, after: string): void {
    // A line break or a letter right after the tag rules out a mention, so most blocks stream at once.
    if (after.length < lookaheadFor(tag) && !/^[\r\nA-Za-z]/.test(after)) return;
    this.#state = mayBeMention(after, tag) ? "unclear" : "block";
    this.#tag = tag;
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
    // Only the text after a closing tag shows whether the tag is merely quoted, so wait for one more character.
    const text = this.#pending.trimEnd();
    if (!this.#hasPrefilledClose(text.slice(0, -1))) {
      this.#pending = this.#pending.slice(-heldTail);
      return;
    }
    const { thinking, answerAt } = splitThinking(this.#whole, this.#tags);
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

/** The index from which the text's end could be the start of `tag`, or else the text's length. */
function indexOfPartial(text: string, tag: string, from: number): number {
  let at = text.indexOf(tag.charAt(0), Math.max(from, text.length - tag.length + 1));
  while (at >= 0 && !tag.startsWith(text.slice(at))) at = text.indexOf(tag.charAt(0), at + 1);
  return at < 0 ? text.length : at;
}
