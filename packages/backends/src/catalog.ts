import type { Backend } from "@troupe/core";
import { echo } from "./echo.ts";
import { HttpClient } from "./http/client.ts";
import { modelBackend } from "./model/backend.ts";
import { CapabilityCache } from "./model/capability-cache.ts";
import { CircuitBreakers } from "./outage/circuit-breakers.ts";
import { processBackends } from "./process/index.ts";
import { Providers } from "./providers/providers.ts";
import type { ProviderSettings } from "./providers/schema.ts";
import { scriptBackend } from "./script.ts";
import { ToolHub } from "./tools/index.ts";

/** The built-in backends of one troupe, with the connections and provider limits that they share. */
export interface Catalog {
  readonly backends: ReadonlyMap<string, Backend>;
  /** The backend of a member that has a model and no backend. It reads the `provider:` prefix itself. */
  backendFor(model: string): Backend;
  /** The name of the provider that such a member uses. */
  providerOf(model: string): string;
  close(): Promise<void>;
}

export function createCatalog({ providers: configs, env = process.env }: ProviderSettings = {}): Catalog {
  const providers = new Providers({ providers: configs, env });
  const client = new HttpClient(env);
  const tools = new ToolHub({ env, dispatcher: () => client.dispatcher() });
  const shared = { breakers: new CircuitBreakers(), client, tools, capabilities: new CapabilityCache() };
  const models = ["openai", "anthropic"].map((name) => modelBackend(shared, providers.named(name)));
  const backends: Backend[] = [echo, scriptBackend(tools), ...models, ...processBackends({ env })];
  return {
    backends: new Map(backends.map((backend) => [backend.name, backend])),
    backendFor: (model) => modelBackend(shared, providers.serving(model), providers),
    providerOf: (model) => providers.serving(model).name,
    // Tools first: an MCP server is told over these connections that its session is over.
    close: () => tools.close().finally(() => client.close()),
  };
}
