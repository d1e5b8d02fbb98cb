import { mcpProtocol } from "./mcp/protocol.ts";
import { ollamaProtocol } from "./ollama/protocol.ts";
import { openaiProtocol } from "./openai/protocol.ts";
import type { Protocol } from "./protocol.ts";

/** Other products' protocols, served beside the native one. */
export function compatibleProtocols(): Protocol[] {
  return [openaiProtocol(), ollamaProtocol(), mcpProtocol()];
}
