import { objectIn, parseJson, textIn, type Wire } from "../../http/wire.ts";
import type { ProviderToolEvent } from "../dialect.ts";
import { readableOutput } from "../provider-tool-output.ts";

/** Whether the block calls a tool that Anthropic runs. A plain `tool_use` block calls one of the member's. */
export const isProviderCall = ({ type }: Wire): boolean => type === "server_tool_use" || type === "mcp_tool_use";

export const isProviderResult = ({ type }: Wire): boolean => textIn(type).endsWith("_tool_result");

/** `json` is the streamed input. It is empty for a block that arrived whole, which holds its own `input`. */
export function callEvent({ id, name, input }: Wire, json: string): ProviderToolEvent {
  const given = json ? (parseJson(json) ?? json) : (input ?? {});
  return { type: "tool_use", id: textIn(id), name: textIn(name), input: given, providerExecuted: true };
}

export function resultEvent({ tool_use_id, content, is_error }: Wire): ProviderToolEvent {
  return {
    type: "tool_result",
    id: textIn(tool_use_id),
    output: readableOutput(content ?? ""),
    isError: is_error === true || textIn(objectIn(content).type).endsWith("_error"),
    providerExecuted: true,
  };
}
