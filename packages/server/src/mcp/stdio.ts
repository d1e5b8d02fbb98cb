import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { abortable, parseInput, type Troupe, TroupeError } from "@troupe/core";
import { Failure, failureOf } from "../failure.ts";
import { handlerOptionsSchema } from "../options.ts";
import type { McpOptions } from "./index.ts";
import { mcpServer } from "./server.ts";

/** Large enough for the JSON of the largest prompt that a troupe accepts. */
const maxBufferSize = 64 * 1024 * 1024;

const waitsSchema = handlerOptionsSchema.pick({ approvalWaitMs: true, keepAliveMs: true });

export async function serveOverStdio(troupe: Troupe<never>, options: McpOptions): Promise<void> {
  const { input, output, signal, onError, ...others } = options;
  const waits = parseInput(waitsSchema, others, "options", "invalid_config");
  if (signal?.aborted) return;
  const fail = (thrown: unknown) =>
    failureOf(thrown instanceof Failure ? thrown : TroupeError.from(thrown, "agent_crashed", "The call failed"));
  const transport = new StdioServerTransport(input, output, { maxBufferSize });
  const served = serveStdio(() => mcpServer(troupe, { ...waits, fail }), { transport, onerror: onError });
  const { onclose } = transport;
  const closed = new Promise<void>((resolve) => {
    transport.onclose = () => resolve(onclose?.());
  });
  // An abort is a normal way to stop serving, not an error.
  await (signal ? abortable(closed, signal).catch(() => {}) : closed);
  await served.close();
}
