import { Writable } from "node:stream";
import { serveMcp } from "@troupe/server";
import { type HostOptions, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";

export function mcp(options: HostOptions, context: Context): Promise<void> {
  const { screen, signal } = context;
  const output = reserveStdout();
  return withTroupe(options, context, async (troupe, host) => {
    if (process.stdin.isTTY)
      screen.note("This speaks MCP on standard input and output. An MCP client should start it.");
    context.runUntilSignalled(0);
    // Nobody can reach this process to decide on a tool call, so there is no use in waiting.
    const approvalWaitMs = host.kind === "server" ? undefined : 0;
    await serveMcp(troupe, { output, signal, approvalWaitMs, onError: (error) => screen.warn(error.message) });
    await new Promise((flushed) => output.end(flushed));
  });
}

/** Gives the only way to standard output. What a config or a tool prints goes to standard error from now on. */
function reserveStdout(): Writable {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  // Standard output reports its own errors.
  return new Writable({ write: (chunk, _, done) => void write(chunk, () => done()) });
}
