import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { type JSONRPCMessage, ReadBuffer, serializeMessage, type Transport } from "@modelcontextprotocol/client";
import { messageOf } from "@troupe/core";
import { endProcessTree, guardAgainstOrphaning } from "../../process/process-tree.ts";
import { drainMs } from "../../process/spawn.ts";
import type { McpServer } from "./server.ts";

const maxMessageBytes = 32 * 1024 * 1024;

/** Replaces the SDK's stdio transport, which ends only its direct child and so leaves a server run by npx alive. */
export class StdioTransport implements Transport {
  onclose?: () => void;
  onerror?: (error: Error) => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** The end of the server's stderr, followed by its exit code or signal. */
  stderrTail = "";
  readonly #server: McpServer;
  readonly #buffer = new ReadBuffer({ maxBufferSize: maxMessageBytes });
  #child: ChildProcess | undefined;
  #ended: Promise<unknown> | undefined;
  #stopGuard: (() => Promise<void>) | undefined;
  #closing: Promise<void> | undefined;

  constructor(server: McpServer) {
    this.#server = server;
  }

  async start(): Promise<void> {
    if (this.#closing) throw new Error("It was shut down before it started.");
    const program = this.#server.program();
    if (typeof program !== "string") throw program;
    const { args = [], cwd } = this.#server.options;
    const detached = process.platform !== "win32";
    const child = spawn(program, args, { cwd, env: this.#server.environment(), detached, windowsHide: true });
    if (child.pid === undefined) throw (await once(child, "error"))[0];
    this.#child = child;
    this.#stopGuard = guardAgainstOrphaning(child.pid);
    this.#ended = new Promise((resolve) => child.once("close", resolve));
    child.stdout.on("data", (chunk) => this.#read(chunk));
    child.stderr.setEncoding("utf8").on("data", (text) => this.#note(text));
    child.stdin.on("error", () => void this.close());
    child.on("exit", (code, signal) => {
      this.#note(` (it ended with ${signal ?? `code ${code}`})`);
      void this.close();
    });
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin?.write(serializeMessage(message));
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    const drained = () => Promise.race([this.#ended, delay(drainMs, undefined, { ref: false })]);
    // Closing stdin is the protocol's way to ask a server to exit.
    this.#child?.stdin?.end();
    await drained();
    if (this.#child?.pid) await endProcessTree(this.#child.pid);
    await drained();
    await this.#stopGuard?.();
    for (const stream of this.#child?.stdio ?? []) stream?.destroy();
    this.onclose?.();
  }

  #read(chunk: Buffer): void {
    try {
      this.#buffer.append(chunk);
    } catch (thrown) {
      this.#note(messageOf(thrown));
      void this.close();
    }
    for (;;) {
      try {
        const message = this.#buffer.readMessage();
        if (!message) return;
        this.onmessage?.(message);
      } catch (thrown) {
        this.onerror?.(new Error(messageOf(thrown)));
      }
    }
  }

  #note(text: string): void {
    this.stderrTail = (this.stderrTail + text).slice(-8000);
  }
}
