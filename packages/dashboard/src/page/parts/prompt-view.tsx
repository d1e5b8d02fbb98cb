import type { Prompt } from "troupe/client";
import { textOf } from "../format.ts";

type Attachment = Exclude<Exclude<Prompt, string>[number], { type: "text" }>;

/** The data URL of an image that the prompt holds inline. An image given by URL is only named, and never loaded. */
function sourceOf({ type, data, mediaType = "image/png" }: Attachment): string | undefined {
  if (type !== "image" || data === undefined) return undefined;
  return data.startsWith("data:") ? data : `data:${mediaType};base64,${data}`;
}

/** A prompt exactly as it was sent, with no Markdown applied. */
export function PromptView({ prompt }: { prompt: Prompt }) {
  const attachments = typeof prompt === "string" ? [] : prompt.filter((part) => part.type !== "text");
  return (
    <div class="prompt">
      <p class="verbatim" dir="auto">
        {textOf(prompt)}
      </p>
      {attachments.length > 0 && (
        <ul class="chips" aria-label="Attachments">
          {attachments.map((attachment, index) => {
            const source = sourceOf(attachment);
            return (
              <li key={index}>
                {source && <img src={source} alt="" />}
                {attachment.filename ?? attachment.url?.slice(0, 200) ?? attachment.mediaType ?? attachment.type}
              </li>
            );
          })}
        </ul>
      )}
    </div>
  );
}
