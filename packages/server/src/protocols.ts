import type { HostedTroupe } from "@troupe/troupe";
import { anthropic } from "./anthropic/protocol.ts";
import { dashboard } from "./dashboard/protocol.ts";
import { mcp } from "./mcp/protocol.ts";
import { native } from "./native/protocol.ts";
import { health, prometheus } from "./observe/routes.ts";
import { ollama } from "./ollama/protocol.ts";
import { openai } from "./openai/protocol.ts";
import type { Protocol } from "./protocol.ts";

/** Creates all the protocols that a handler serves. */
export function protocolsWith(
  printMetrics: () => Promise<string>,
  hasReplicas = false,
  troupe: Pick<HostedTroupe, "whyUnready"> = {},
): Protocol[] {
  return [
    native(),
    openai(),
    anthropic(),
    ollama(),
    mcp(),
    health(troupe),
    prometheus(printMetrics),
    dashboard(hasReplicas),
  ];
}
