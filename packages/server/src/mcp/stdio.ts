import { finished } from "node:stream";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { abortable, parseInput, type Troupe, TroupeError } from "@troupe/core";
import { Failure, failureOf } from "../failure.ts";
import { handlerOptionsSchema } from "../options.ts";
import type { McpOptions } from "./index.ts";
import { MessageLimit } from "./message-limit.ts";
import { mcpServer } from "./server.ts";

/** Large enough for the JSON of the largest prompt that a troupe accepts. */
const maxBufferSize = 64 * 1024 * 1024;

/** JSON-RPC's error code. */
const invalidRequest = -32600;

const waitsSchema = handlerOptionsSchema.pick({ approvalWaitMs: true, keepAliveMs: true });

export async function serveOverStdio(troupe: Troupe<never>, options: McpOptions): Promise<void> {
  const { input = process.stdin, output, signal, onError, ...others } = options;
  const waits = parseInput(waitsSchema, others, "options", "invalid_config");
  if (signal?.aborted) return;
  const fail = (thrown: unknown) =>
    failureOf(thrown instanceof Failure ? thrown : TroupeError.from(thrown, "agent_crashed", "The call failed"));
  // The SDK's transport would close at a message that is too large, so such a message never reaches it.
  const messages = new MessageLimit(maxBufferSize, (id) => {
    const message = "A message may be 64 MB at most. Send less.";
    onError?.(new TroupeError("invalid_input", message));
    if (id !== undefined)
      transport.send({ jsonrpc: "2.0", id, error: { code: invalidRequest, message } }).catch(() => {});
  });
  const transport = new StdioServerTransport(messages, output, { maxBufferSize });
  const stopWatching = finished(input, { writable: false }, (error) => {
    if (error && error.code !== "ERR_STREAM_PREMATURE_CLOSE") onError?.(error);
    messages.end();
  });
  input.pipe(messages, { end: false });
  const served = serveStdio(() => mcpServer(troupe, { ...waits, fail }), { transport, onerror: onError });
  const { onclose } = transport;
  const closed = new Promise<void>((resolve) => {
    transport.onclose = () => resolve(onclose?.());
  });
  // An abort is a normal way to stop serving, not an error.
  await (signal ? abortable(closed, signal).catch(() => {}) : closed);
  stopWatching();
  input.unpipe(messages);
  await served.close();
}
