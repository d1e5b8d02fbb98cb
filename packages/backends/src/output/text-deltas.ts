import { listNames, type MemberEvent, type StreamEvent, TroupeError } from "@troupe/core";
import { flatMapStream } from "./flat-map-stream.ts";

export interface TextDeltaOptions {
  /** Erases all the text so far. Giving it lets previews through: text that may yet be taken back. */
  onDiscard?(): void;
  /** Previews this member alone, and ends on its text in place of the reply's. Needs `onDiscard` to be live. */
  agent?: string;
}

/**
 * Just the text of a stream. The pieces since the last `onDiscard` add up to exactly the reply's text.
 * Without `onDiscard`, text is held back until it is known to be part of the reply.
 */
export function textDeltas(
  stream: AsyncIterable<StreamEvent>,
  { onDiscard, agent }: TextDeltaOptions = {},
): AsyncIterableIterator<string> {
  /** What each running turn has written in its latest step, by turn. */
  const drafts = new Map<number, Draft>();
  let shown = "";
  let shownFrom: Draft | undefined;
  let finalTurn: number | undefined;
  let rewritten: string | undefined;
  let membersText: string | undefined;

  function* show(text: string): Iterable<string> {
    if (!text.startsWith(shown)) {
      if (!onDiscard) {
        const message = "The answer broke off and was written anew, after part of it had been passed on.";
        throw new TroupeError("connection", `${message} Ask again, or give textDeltas an onDiscard.`);
      }
      onDiscard();
      shown = "";
    }
    yield* append(text.slice(shown.length));
  }

  function* append(text: string): Iterable<string> {
    shown += text;
    if (text) yield text;
  }

  /** Shows final text. A retry can follow final text, and is hidden as long as it begins with the text already shown. */
  function* showIfFinal(event: MemberEvent): Iterable<string> {
    if (event.type === "discard" && event.turn === finalTurn) rewritten = "";
    if (event.type !== "text" || !event.final) return;
    finalTurn = event.turn;
    if (rewritten === undefined) return yield* append(event.text);
    rewritten += event.text;
    if (shown.startsWith(rewritten)) return;
    yield* show(rewritten);
    rewritten = undefined;
  }

  return flatMapStream(stream, function* (event) {
    if (event.type === "reply") {
      if (agent !== undefined && membersText === undefined) {
        const members = listNames(new Set(event.reply.turns.map((turn) => turn.agent)));
        throw new TroupeError("not_found", `No member "${agent}" answered. These took part: ${members}.`);
      }
      return yield* show(membersText ?? event.reply.text);
    }
    if (agent !== undefined && event.agent !== agent) return;
    if (agent !== undefined && event.type === "result") membersText = event.text;
    if (!onDiscard) return yield* showIfFinal(event);
    const draft = updateDrafts(drafts, event);
    if (!draft) return;
    if (draft !== shownFrom) yield* show(draft.text);
    else if (event.type === "text" && event.turn === draft.turn) yield* append(event.text);
    shownFrom = draft;
  });
}

interface Draft {
  turn: number;
  step: number;
  text: string;
}

/** Returns the draft to show: that of the running turn that wrote first, so that members' texts never interleave. */
function updateDrafts(drafts: Map<number, Draft>, event: MemberEvent): Draft | undefined {
  const { turn, step } = event;
  const draft = drafts.get(turn);
  if (event.type === "result" || event.type === "error") drafts.delete(turn);
  else if (event.type === "discard" && draft) drafts.set(turn, { turn, step, text: "" });
  else if (event.type === "text" && draft?.step === step) draft.text += event.text;
  else if (event.type === "text") drafts.set(turn, { turn, step, text: event.text });
  return drafts.values().next().value;
}
