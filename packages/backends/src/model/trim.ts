import { type Entry, opensTurn, type Part, type Transcript } from "./transcript.ts";

const bytesPerToken = 4;
const tokensPerImage = 1000;

/** An estimate: each provider has its own tokenizer, and the count is needed before the call. */
export function tokensIn(transcript: Transcript): number {
  return transcript.reduce((sum, entry) => sum + tokensOfEntry(entry), 0);
}

/** Leaves out the oldest turns until the rest fits in `tokens`. System entries and the running turn always stay. */
export function trimmed(transcript: Transcript, tokens: number): { transcript: Transcript; turns: number } {
  const running = transcript.findLastIndex(opensTurn);
  let size = tokensIn(transcript);
  let turns = 0;
  let cut = 0;
  for (const entry of transcript) {
    if (cut >= running || (size <= tokens && opensTurn(entry))) break;
    if (opensTurn(entry)) turns++;
    size -= tokensOfEntry(entry);
    cut++;
  }
  if (turns === 0) return { transcript, turns };
  return { transcript: transcript.filter((entry, index) => index >= cut || entry.role === "system"), turns };
}

function tokensOfEntry(entry: Entry): number {
  switch (entry.role) {
    case "system":
      return 0;
    case "user":
      return entry.parts.reduce((sum, part) => sum + tokensOfPart(part), 0);
    case "assistant":
      return (entry.calls ?? []).reduce(
        (sum, call) => sum + tokensOf(call.name + call.arguments),
        tokensOf(entry.text),
      );
    case "tool":
      return entry.results.reduce(
        (sum, { text, images = [] }) => sum + tokensOf(text) + images.length * tokensPerImage,
        0,
      );
  }
}

function tokensOfPart(part: Part): number {
  if (part.type === "text") return tokensOf(part.text);
  if (part.type === "image" || "url" in part) return tokensPerImage;
  // Most of a PDF's bytes are fonts and pictures, which cost far less than text does.
  const bytes = Buffer.byteLength(part.data, "base64");
  return Math.ceil(part.mediaType === "text/plain" ? bytes / bytesPerToken : Math.max(tokensPerImage, bytes / 50));
}

const tokensOf = (text: string) => Math.ceil(Buffer.byteLength(text) / bytesPerToken);
