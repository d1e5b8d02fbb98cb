import type { Item } from "./lines.ts";

export interface ToolCall {
  name: string;
  input: unknown;
  output: unknown;
  isError: boolean;
}

/** Reads an item as a tool call. Returns `undefined` for other kinds of item. */
export function toolCallOf({ id: _, type, status, ...item }: Item): ToolCall | undefined {
  const isError = status === "failed" || status === "declined";
  if (type === "command_execution") {
    const { command, aggregated_output: output = "", exit_code } = item;
    return { name: type, input: { command }, output, isError: isError || Boolean(exit_code) };
  }
  if (type === "mcp_tool_call") {
    const output = Object(item.error).message ?? item.result ?? "";
    return { name: `mcp__${item.server}__${item.tool}`, input: item.arguments ?? {}, output, isError };
  }
  const isTool = ["file_change", "web_search", "collab_tool_call"].includes(type);
  return isTool ? { name: type, input: item, output: status ?? "completed", isError } : undefined;
}
