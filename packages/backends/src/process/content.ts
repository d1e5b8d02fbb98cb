import { attachmentsOf, type Message, type Prompt, TroupeError, textOf } from "@troupe/core";
import { type NormalAttachment, normalizeAttachment, passageOf } from "../attachment.ts";

/** The input of one run. A program takes a single message, so earlier turns and text files are part of the text. */
export interface Content {
  text: string;
  attachments: NormalAttachment[];
}

const heading = "The conversation so far, one JSON object a message:";

export function contentOf(earlier: readonly Message[], prompt: Prompt): Content {
  const attachments: NormalAttachment[] = [];
  const written = (content: Prompt) => {
    const passages = attachmentsOf(content)
      .map(normalizeAttachment)
      .map((attachment) => passageOf(attachment) ?? void attachments.push(attachment));
    return [textOf(content), ...passages].filter(Boolean).join("\n\n");
  };
  // Messages are written as JSON, so that a message's text cannot fake the start of another message.
  const lines = earlier.map(({ role, content }) => JSON.stringify({ role, content: written(content) }));
  const preface = lines.length === 0 ? "" : `${heading}\n${lines.join("\n")}\n\nThe user's next message:\n`;
  return { text: preface + written(prompt), attachments };
}

export function cannotTake(backend: string, attachment: NormalAttachment, takes: string): TroupeError {
  const { type, filename, mediaType } = attachment;
  const what = `${type}${filename ? ` "${filename}"` : ""} (${"url" in attachment ? "a URL" : mediaType})`;
  const message = `The ${backend} backend cannot take the attached ${what}. It takes ${takes}.`;
  return new TroupeError("invalid_input", message);
}
