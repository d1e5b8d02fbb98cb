import { type PromptInput, TroupeError } from "@troupe/core";
import type { Policy } from "../options.ts";
import type { Fetcher } from "./fetch-public.ts";

type Part = Exclude<PromptInput, string>[number];

const maxUrls = 16;

/** Returns a function that applies the attachment policy to a prompt. One request's prompts share fetch limits. */
export function admitAttachments(
  policy: Policy,
  signal: AbortSignal | undefined,
): (prompt: PromptInput) => Promise<PromptInput> {
  let fetcher: Fetcher | undefined;
  let fetched = 0;

  async function admitPart(part: Part): Promise<Part> {
    if (part.type === "text") return part;
    const link = linkIn(part);
    if (!link) return part;
    if (policy.attachmentUrls === "refuse") {
      throw invalid(
        "This server takes no attachment by URL. Send its bytes, or set the server's attachmentUrls (--attachment-urls).",
      );
    }
    const { data: _, url: __, ...described } = part;
    const { assertPublicUrl, createFetcher } = await import("./fetch-public.ts");
    // Refuse private addresses even when only passing the URL on, because the provider may be on our network.
    if (policy.attachmentUrls === "pass") return { ...described, url: assertPublicUrl(link).href };
    if (++fetched > maxUrls) throw invalid(`A request may have ${maxUrls} attachments by URL. Send the rest as bytes.`);
    fetcher ??= createFetcher(policy, signal);
    const { bytes, mediaType } = await fetcher(link);
    return { ...described, mediaType: part.mediaType ?? mediaType, data: bytes };
  }

  return async (prompt) => {
    if (typeof prompt === "string") return prompt;
    const parts: Part[] = [];
    for (const part of prompt) parts.push(await admitPart(part));
    return parts;
  };
}

/** Returns the part's http(s) URL, which backends accept in `data` or `url`. Undefined for bytes; else throws. */
function linkIn({ data, url }: Exclude<Part, { type: "text" }>): URL | undefined {
  if (data !== undefined && url !== undefined) throw invalid("An attachment has either data or url, not both.");
  const given = data ?? url;
  if (typeof given !== "string") return undefined;
  const source = given.trim();
  if (/^data:/i.test(source) || (data !== undefined && !/[^\w+/=\s-]/.test(source))) return undefined;
  if (/^https?:\/\//i.test(source) && URL.canParse(source)) return new URL(source);
  throw invalid("An attachment must be base64, a data URL or an http(s) URL. For a file, send its bytes.");
}

const invalid = (message: string) => new TroupeError("invalid_input", message);
