export { delegatesOf, toolsSchema } from "./entries.ts";
export { ToolHub } from "./hub.ts";
export type { Toolbox, ToolResult } from "./toolbox.ts";
