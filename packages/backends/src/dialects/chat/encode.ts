import { type NormalAttachment, noteFor, passageOf, urlOf } from "../../attachment.ts";
import { objectsIn, type Wire } from "../../http/wire.ts";
import type { Part } from "../../model/transcript.ts";
import { callPorter } from "../call-ids.ts";
import type { ModelRequest } from "../model-request.ts";

export function encodeChat(request: ModelRequest): Wire {
  const { format, quirks } = request;
  const functions = request.tools.map(({ schema, strict, ...tool }) => ({
    type: "function",
    function: { ...tool, parameters: schema, strict: strict || undefined },
  }));
  const tools = [...functions, ...request.hostedTools];
  return {
    model: request.model,
    messages: messagesOf(request),
    tools: tools.length > 0 ? tools : undefined,
    response_format: format && { type: "json_schema", json_schema: format },
    reasoning_effort: request.reasoningEffort,
    verbosity: request.verbosity,
    temperature: request.temperature,
    [quirks.has("maxCompletionTokens") ? "max_completion_tokens" : "max_tokens"]: request.maxOutputTokens,
    stream: true,
    stream_options: quirks.has("noStreamOptions") ? undefined : { include_usage: true },
  };
}

export function chatRefuses(attachment: NormalAttachment): string | undefined {
  if (attachment.type !== "file" || !("url" in attachment)) return undefined;
  return "Chat Completions takes no file by URL. Give its bytes as data.";
}

function messagesOf({ instructions, transcript, origin, quirks }: ModelRequest): Wire[] {
  const messages: Wire[] = instructions ? [{ role: "system", content: instructions }] : [];
  const port = callPorter(quirks.has("shortCallIds") ? /^[a-z\d]{9}$/i : undefined);
  let callIds: string[] = [];
  // Many chat templates want roles to alternate, so what the user says in a row goes in one message.
  let said: Part[] = [];
  const flush = () => {
    if (said.length === 0) return;
    if (quirks.has("noUserAfterTool") && messages.at(-1)?.role === "tool") {
      messages.push({ role: "assistant", content: "I have the results." });
    }
    messages.push({ role: "user", content: contentOf(said) });
    said = [];
  };

  for (const entry of transcript) {
    if (entry.role === "user") said.push(...entry.parts);
    if (entry.role === "assistant" && (/\S/.test(entry.text) || entry.calls)) {
      flush();
      const [opaque] = entry.native?.origin === origin ? entry.native.items : [standInsFor(quirks)];
      const calls = port(entry.calls).map(({ id, name, arguments: text }, position) => ({
        ...objectsIn(opaque?.tool_calls)[position],
        id,
        type: "function",
        function: { name, arguments: text },
      }));
      callIds = calls.map(({ id }) => id);
      const content = opaque?.content
        ? [...objectsIn(opaque.content), ...(entry.text ? [{ type: "text", text: entry.text }] : [])]
        : entry.text || null;
      messages.push({ ...opaque, role: "assistant", content, tool_calls: entry.calls && calls });
    }
    if (entry.role !== "tool") continue;
    for (const [position, { text, images }] of entry.results.entries()) {
      const id = callIds[position];
      messages.push({
        role: "tool",
        tool_call_id: id,
        content: text || (images ? "See the images below." : "(empty)"),
      });
      // A tool message holds text only.
      if (images) said.push({ type: "text", text: `Images returned by the tool call ${id}:` }, ...images);
    }
  }
  flush();
  return messages;
}

/** What these servers take in place of their own opaque fields, on a message that has none. */
function standInsFor(quirks: ModelRequest["quirks"]): Wire {
  const unsigned = { extra_content: { google: { thought_signature: "skip_thought_signature_validator" } } };
  return {
    reasoning_content: quirks.has("reasonedMessages") ? "" : undefined,
    tool_calls: quirks.has("signedCalls") ? [unsigned] : undefined,
  };
}

/** A plain string where that is enough, since some servers take nothing else. */
function contentOf(parts: Part[]): string | Wire[] {
  const content = parts.map((part): Wire => {
    if (part.type === "text") return { type: "text", text: part.text };
    if (part.type === "image") return { type: "image_url", image_url: { url: urlOf(part) } };
    if (chatRefuses(part)) return noteFor(part);
    const text = passageOf(part);
    if (text) return { type: "text", text };
    return { type: "file", file: { filename: part.filename ?? "document.pdf", file_data: urlOf(part) } };
  });
  return content.every(({ type }) => type === "text") ? content.map(({ text }) => text).join("\n\n") : content;
}
