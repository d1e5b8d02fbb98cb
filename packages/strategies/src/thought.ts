// Finds thought anywhere in a member's text, whatever backend wrote it, so that a strategy never takes it for a decision.

/** A stretch of a model's text that is its reasoning, and no part of its answer. */
interface Thought {
  /** The place of the stretch, with its tags. */
  start: number;
  end: number;
  /** Whether it begins in the middle of a sentence, where it may be an example of a thought. */
  inSentence: boolean;
  /** Whether it is a whole block in tags that people ask for. A model backend has removed such a block if nobody did. */
  mayBeRequested: boolean;
}

interface Tag {
  name: string;
  opens: boolean;
  start: number;
  end: number;
}

const names =
  "(?:\\w{1,20}:)?(?:think(?:ing)?|thoughts?|reasoning|reflection|scratch_?pad|(?:inner|internal)[_-](?:monologue|thoughts?)|(?:thought|thinking)[_-]process|chain[_-]of[_-]thought)";

/** How models mark their reasoning, as patterns for an opening and a closing tag. The group in each is the name that pairs them. */
const notations = [
  { opening: `<(${names})(?:\\s[^<>/\\n]{0,200})?>`, closing: `</(${names})\\s{0,8}>` },
  { opening: "\\[(think)\\](?!\\()", closing: "\\[/(think)\\]" },
  { opening: "◁(think)▷", closing: "◁/(think)▷" },
  { opening: "<\\|(?:begin_of|start)_(thought|thinking)\\|>", closing: "<\\|end(?:_of)?_(thought|thinking)\\|>" },
  { opening: "<\\|(channel)\\|>analysis<\\|message\\|>", closing: "<\\|(channel)\\|>final<\\|message\\|>" },
  { opening: "<\\|(channel)>thought", closing: "<(channel)\\|>" },
];

const anyOf = (side: "opening" | "closing") => notations.map((notation) => notation[side]).join("|");
const tagPattern = new RegExp(`(?<opening>${anyOf("opening")})|${anyOf("closing")}`, "giu");
const fenceLine = /^[ \t>]{0,12}(`{3,}(?=[^`\n]*$)|~{3,})/gm;
const codeSpan = /(?<!`)(`{1,3})(?!`)[^\n]{1,500}?(?<!`)\1(?!`)/g;

/**
 * The thoughts in a text, in order. One that is never closed runs to the end, and a closing tag alone ends one that began
 * with the text, because some servers put the opening tag into the prompt. Tags in code or in quotation marks are text.
 *
 * A tag without a partner in mid-sentence may be either thought or talk about the tag. `doubtful` says which to take it for.
 */
function thoughtsIn(text: string, doubtful: "thought" | "text"): Thought[] {
  if (text.search(tagPattern) < 0 || (doubtful === "text" && isJson(text))) return [];
  const tags = unquotedTags(text);
  const lastClosing = new Map(tags.filter(({ opens }) => !opens).map(({ name, start }) => [name, start]));
  let thoughts: Thought[] = [];
  let open: Tag | undefined;
  let depth = 0;
  const add = (first: Tag, end: number, isClosed: boolean) =>
    thoughts.push({
      start: first.start,
      end,
      inSentence: followsWord(text, first),
      mayBeRequested: isClosed && isWordTag(text, first),
    });

  for (const tag of tags) {
    if (open) {
      if (tag.name !== open.name || (tag.opens && isMentioned(text, tag))) continue;
      depth += tag.opens ? 1 : -1;
      if (depth > 0) continue;
      add(open, tag.end, true);
      open = undefined;
      continue;
    }
    const isPaired = tag.opens && (lastClosing.get(tag.name) ?? 0) > tag.start;
    const isDoubtful = !isPaired && followsWord(text, tag) && endsWord(text, tag);
    if (isMentioned(text, tag) || (isDoubtful && doubtful === "text")) continue;
    if (tag.opens) [open, depth] = [tag, 1];
    else thoughts = [{ start: 0, end: tag.end, inSentence: false, mayBeRequested: false }];
  }
  if (open) add(open, text.length, false);
  return thoughts;
}

/** The text for a reader. A thought that begins in mid-sentence stays as a likely example, and so does a requested block. */
export function answerIn(text: string): string {
  return outside(
    text,
    thoughtsIn(text, "text").filter(({ inSentence, mayBeRequested }) => !inSentence && !mayBeRequested),
  );
}

/** The blocks such as `<reasoning>…</reasoning>`, which decide nothing but belong to the reasons that a reader gets. */
export function requestedBlocksIn(text: string): string[] {
  return thoughtsIn(text, "text").flatMap(({ start, end, mayBeRequested }) =>
    mayBeRequested ? text.slice(start, end) : [],
  );
}

/** The text without any thought, for reading a decision from it. `doubtful` is as for `thoughtsIn`. */
export function withoutThought(text: string, doubtful: "thought" | "text"): string {
  return outside(text, thoughtsIn(text, doubtful));
}

function outside(text: string, thoughts: Thought[]): string {
  if (thoughts.length === 0) return text;
  const pieces = [0, ...thoughts.map(({ end }) => end)].map((from, index) => {
    const piece = text.slice(from, thoughts[index]?.start);
    return index === 0 ? piece : piece.trimStart();
  });
  // A line break keeps the words on the two sides of a thought apart.
  const said = pieces.filter((piece) => piece.trim() !== "");
  return said
    .map((piece, index) => (index < said.length - 1 && /\S/.test(piece.slice(-1)) ? `${piece}\n` : piece))
    .join("");
}

function unquotedTags(text: string): Tag[] {
  const prose = withoutFences(text).replace(codeSpan, (span) => " ".repeat(span.length));
  return [...prose.matchAll(tagPattern)].flatMap((match) => {
    const [start, end] = [match.index, match.index + match[0].length];
    if (/^(?:""|''|“”|‘’)$/.test(text.charAt(start - 1) + text.charAt(end))) return [];
    const name = match.findLast((group) => group !== undefined)?.toLowerCase() ?? "";
    return { name, opens: match.groups?.opening !== undefined, start, end };
  });
}

/** Blanks out the code fences, keeping every place. A fence that is never closed hides nothing. */
function withoutFences(text: string): string {
  let blanked = "";
  let open: { start: number; mark: string } | undefined;
  for (const { index, 0: line, 1: mark = "" } of text.matchAll(fenceLine)) {
    if (!open) open = { start: index, mark };
    else if (mark.startsWith(open.mark)) {
      blanked += text.slice(blanked.length, open.start) + "\n".repeat(index + line.length - open.start);
      open = undefined;
    }
  }
  return blanked + text.slice(blanked.length);
}

const before = (text: string, { start }: Tag) => text.slice(Math.max(start - 20, 0), start);
const after = (text: string, { end }: Tag) => text.slice(end, end + 30);
/** Whether the tag is a plain word such as `<reasoning>`, and not a model's control token such as `<think>`. */
const isWordTag = (text: string, { name, start }: Tag) =>
  name !== "think" && /^<\w+$/.test(text.slice(start, start + name.length + 1)) && !name.includes(":");
const followsWord = (text: string, tag: Tag) => /[\p{L}\p{N},] \(?$/u.test(before(text, tag));
const endsWord = (text: string, tag: Tag) => /^(?:[ ,.;:)]|$)/.test(after(text, tag));

/** Whether the sentence is about the tag: "the <think> tag", "between <think> and </think>". */
function isMentioned(text: string, tag: Tag): boolean {
  if (!endsWord(text, tag)) return false;
  const isNamed = /^ (?:(?:tag|block|element|marker|token|delimiter)s?|is (?:an?|the|how|used))\b/.test(
    after(text, tag),
  );
  const isListed = /^ (?:and|or) <\/?\w+>/.test(after(text, tag)) || /> (?:and|or) $/.test(before(text, tag));
  return isNamed || isListed || /\b(?:an?|the) $/i.test(before(text, tag));
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
