import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { type Troupe, TroupeError } from "@troupe/core";
import { defaultApprovalWaitMs } from "../compat/approvals.ts";
import { Failure, failureOf } from "../failure.ts";
import type { McpOptions } from "./index.ts";
import { mcpServer } from "./server.ts";

/** Room for the largest prompt that a troupe takes, as JSON. */
const maxBufferSize = 64 * 1024 * 1024;

export async function serveOverStdio(troupe: Troupe<never>, options: McpOptions): Promise<void> {
  const { input, output, signal, onError, approvalWaitMs = defaultApprovalWaitMs, keepAliveMs = 10_000 } = options;
  if (signal?.aborted) return;
  const fail = (thrown: unknown) =>
    failureOf(thrown instanceof Failure ? thrown : TroupeError.from(thrown, "agent_crashed", "The call failed"));
  const transport = new StdioServerTransport(input, output, { maxBufferSize });
  const served = serveStdio(() => mcpServer(troupe, { approvalWaitMs, keepAliveMs, fail }), {
    transport,
    onerror: onError,
  });
  await new Promise<void>((resolve) => {
    const { onclose } = transport;
    const end = () => {
      signal?.removeEventListener("abort", end);
      resolve();
    };
    transport.onclose = () => {
      onclose?.();
      end();
    };
    signal?.addEventListener("abort", end);
  });
  await served.close();
}
