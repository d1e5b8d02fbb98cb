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
    // Without a server, nobody can reach this process to approve a tool call, so such calls fail at once.
    const approvalWaitMs = host.kind === "server" ? undefined : 0;
    await serveMcp(troupe, { output, signal, approvalWaitMs, onError: (error) => screen.warn(error.message) });
    await new Promise((flushed) => output.end(flushed));
  });
}

/** Returns the only stream to real stdout, and sends other writes to stderr so that they cannot corrupt MCP. */
function reserveStdout(): Writable {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  // Write errors are ignored here, because `runProcess` handles the "error" event of standard output.
  return new Writable({ write: (chunk, _, done) => void write(chunk, () => done()) });
}
