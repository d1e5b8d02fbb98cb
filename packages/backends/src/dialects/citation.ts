import type { Citation } from "@troupe/core";
import { textIn, type Wire } from "../http/wire.ts";

/** Reads an OpenAI annotation or an Anthropic citation. `offset` is where the cited part begins in the answer. */
export function citationIn(source: Wire, offset = 0): Citation {
  const place = (index: unknown) => (typeof index === "number" ? index + offset : undefined);
  const citation: Citation = {
    url: textIn(source.url ?? source.source),
    title: textIn(source.title ?? source.document_title ?? source.filename),
    text: textIn(source.cited_text ?? source.content),
    fileId: textIn(source.file_id),
    start: place(source.start_index ?? source.index),
    end: place(source.end_index ?? source.index),
  };
  return Object.fromEntries(Object.entries(citation).filter(([, value]) => value !== undefined && value !== ""));
}
