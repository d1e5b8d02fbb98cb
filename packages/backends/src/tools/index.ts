export { defineTool, type Tool, type ToolContext } from "./define-tool.ts";
export { delegatesOf, type HostedTool, type ToolEntry, toolsSchema } from "./entries.ts";
export { ToolHub } from "./hub.ts";
export type { Toolbox, ToolRequest, ToolResult, ToolSpec } from "./toolbox.ts";
