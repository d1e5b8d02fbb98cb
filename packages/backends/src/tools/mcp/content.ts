import type { CallToolResult, ContentBlock } from "@modelcontextprotocol/client";
import { type PromptPart, textOf } from "@troupe/core";
import { outcomeOf, type ToolOutcome } from "../tool-output.ts";

const viewable = /^image\/(jpeg|png|gif|webp)$/;

export function outcomeOfResult({ content, isError = false }: CallToolResult): ToolOutcome {
  const parts = content.map(partOf);
  const outcome = outcomeOf(parts.every(({ type }) => type === "text") ? textOf(parts) : parts);
  return isError ? { ...outcome, isError } : outcome;
}

/** Converts an MCP content block. Content that a model cannot take becomes a note, so the model knows it was there. */
function partOf(block: ContentBlock): PromptPart {
  switch (block.type) {
    case "text":
      return { type: "text", text: block.text };
    case "image":
    case "audio":
      return binaryPart(block.data, block.mimeType, block.type);
    case "resource_link":
      return { type: "text", text: [`[${block.name}](${block.uri})`, block.description].filter(Boolean).join(": ") };
    case "resource": {
      const { resource } = block;
      if ("text" in resource) return { type: "text", text: `${resource.uri}:\n${resource.text}` };
      return binaryPart(resource.blob, resource.mimeType ?? "unknown type", resource.uri);
    }
  }
}

function binaryPart(data: string, mediaType: string, name: string): PromptPart {
  if (viewable.test(mediaType)) return { type: "image", data, mediaType };
  const text = mediaType.startsWith("text/")
    ? `${name}:\n${Buffer.from(data, "base64")}`
    : `[${name} (${mediaType}) cannot be shown]`;
  return { type: "text", text };
}
