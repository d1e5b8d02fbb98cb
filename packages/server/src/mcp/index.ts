import type { Readable, Writable } from "node:stream";
import type { Troupe } from "@troupe/core";

export interface McpOptions {
  /** Default: the process's stdin. */
  input?: Readable;
  /** Default: the process's stdout, to which nothing else may then write. */
  output?: Writable;
  signal?: AbortSignal;
  /** How long a call waits for someone to decide on a member's tool call. Default 45,000. */
  approvalWaitMs?: number;
  /** The longest silence between progress notifications. Default 10,000. */
  keepAliveMs?: number;
  /** Called when a message could not be read or sent. */
  onError?(error: Error): void;
}

/** Serves the ensembles as MCP tools until the input ends or the signal aborts. The troupe is left open. */
export async function serveMcp(troupe: Troupe<never>, options: McpOptions = {}): Promise<void> {
  const { serveOverStdio } = await import("./stdio.ts");
  await serveOverStdio(troupe, options);
}
