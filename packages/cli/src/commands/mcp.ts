import { serveMcp } from "@troupe/server";
import { type HostOptions, isShared, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { reserveStdout } from "../output/reserve-stdout.ts";

export function mcp(options: HostOptions, context: Context): Promise<void> {
  const { screen, signal } = context;
  const output = reserveStdout();
  return withTroupe(options, context, async (troupe, host) => {
    if (process.stdin.isTTY)
      screen.note("This speaks MCP on standard input and output. An MCP client should start it.");
    context.runUntilSignalled(0);
    // Without a server or a shared store, nobody can reach this process to approve a tool call, so such calls fail at once.
    const approvalWaitMs = isShared(host) ? undefined : 0;
    await serveMcp(troupe, { output, signal, approvalWaitMs, onError: (error) => screen.warn(error.message) });
    await new Promise((flushed) => output.end(flushed));
  });
}
