import { isDeepStrictEqual } from "node:util";
import { isSpecType } from "@modelcontextprotocol/client";
import { isWire, objectIn, textIn, type Wire } from "../../http/wire.ts";
import { mendInputSchema } from "./input-schema.ts";

/** Something that was wrong with a server's list of tools. `problem` continues a sentence that names the server. */
export interface ListingFault {
  tool?: string;
  problem: string;
}

/** Repairs a server's result, because the SDK rejects a whole result if one part is malformed. */
export function mendResult(method: string, result: Wire, report: (fault: ListingFault) => void): Wire {
  const { resultType = "complete", ...fields } = withoutNulls(result);
  if (resultType !== "complete") return result;
  if (method === "tools/call") return { resultType, ...mendCallResult(fields) };
  if (method !== "tools/list") return { resultType, ...fields };
  const { tools = [] } = result;
  const mended = Array.isArray(tools) ? tools.flatMap((tool) => mendTool(objectIn(tool), report)) : (tools ?? []);
  return { resultType, ttlMs: 0, cacheScope: "private", ...fields, tools: mended };
}

/** Keeps the fields that Troupe uses. With `outputSchema`, the SDK could fail a call after the tool has run. */
function mendTool({ name, title, description, inputSchema: listed }: Wire, report: (fault: ListingFault) => void) {
  if (typeof name !== "string" || name === "") {
    report({ problem: "lists a tool with no name, which is left out." });
    return [];
  }
  const inputSchema = mendInputSchema(listed);
  if (!isDeepStrictEqual(inputSchema, listed)) {
    report({ tool: name, problem: `lists "${name}" with an invalid inputSchema, so the model is shown a looser one.` });
  }
  return [{ name, description: textIn(description) || textIn(title), inputSchema }];
}

/** Repairs a call's result. `structuredContent` is used only if there is no text, which should hold the same data. */
function mendCallResult({ content = [], structuredContent, isError }: Wire): Wire {
  const blocks = [content].flat().flatMap(mendBlock);
  if (structuredContent !== undefined && !blocks.some(({ type }) => type === "text")) {
    blocks.push({ type: "text", text: JSON.stringify(structuredContent) });
  }
  return { content: blocks, isError: Boolean(isError) };
}

function mendBlock(given: unknown): Wire[] {
  if (given === null) return [];
  if (!isWire(given)) return [{ type: "text", text: String(given) }];
  const { annotations: _, ...block } = withoutNulls(given);
  if (isSpecType.ContentBlock(block)) return [block];
  const { text, type, data, resource }: Wire = block;
  if (typeof text === "string") return [{ type: "text", text }];
  const mayBeBinary = typeof data === "string" || resource !== undefined;
  return [{ type: "text", text: mayBeBinary ? `[malformed ${textIn(type)} content]` : JSON.stringify(given) }];
}

/** Drops `null` fields, which many servers write but the protocol forbids. `structuredContent` keeps its nulls. */
function withoutNulls(object: Wire): Wire {
  const present = Object.entries(object).filter(([, value]) => value !== null);
  return Object.fromEntries(
    present.map(([key, value]) => [key, isWire(value) && key !== "structuredContent" ? withoutNulls(value) : value]),
  );
}
