import { isDeepStrictEqual } from "node:util";
import { isSpecType } from "@modelcontextprotocol/client";
import { isWire, objectIn, textIn, type Wire } from "../../http/wire.ts";
import { mendInputSchema } from "./input-schema.ts";

/** Something that was wrong with a server's list of tools. `problem` continues a sentence that names the server. */
export interface ListingFault {
  tool?: string;
  problem: string;
}

/** Restates a server's result so that the SDK accepts it. The SDK would reject all of it over one malformed part. */
export function mendResult(method: string, result: Wire, report: (fault: ListingFault) => void): Wire {
  const { resultType = "complete", ...fields } = withoutNulls(result);
  if (resultType !== "complete") return result;
  if (method === "tools/call") return { resultType, ...mendCallResult(fields) };
  if (method !== "tools/list") return { resultType, ...fields };
  const { tools = [] } = result;
  const mended = Array.isArray(tools) ? tools.flatMap((tool) => mendTool(objectIn(tool), report)) : (tools ?? []);
  return { resultType, ttlMs: 0, cacheScope: "private", ...fields, tools: mended };
}

/** Keeps only the fields that we use. Without `outputSchema`, the SDK does not fail a call whose tool has already run. */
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

/** Structured content is shown only in place of text, because a server should send the same data as both. */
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

/** Many serializers write an absent field as `null`, which the protocol does not allow. Data keeps its nulls. */
function withoutNulls(object: Wire): Wire {
  const present = Object.entries(object).filter(([, value]) => value !== null);
  return Object.fromEntries(
    present.map(([key, value]) => [key, isWire(value) && key !== "structuredContent" ? withoutNulls(value) : value]),
  );
}
