import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { type JSONRPCMessage, ReadBuffer, serializeMessage, type Transport } from "@modelcontextprotocol/client";
import { getDefaultEnvironment } from "@modelcontextprotocol/client/stdio";
import { messageOf } from "@troupe/core";
import type { McpServer } from "../entries.ts";

const graceMs = 1000;
const maxMessageBytes = 32 * 1024 * 1024;

/** The SDK's own transport ends only its direct child, which leaves the real server behind a launcher such as npx. */
export class StdioTransport implements Transport {
  onclose?: () => void;
  onerror?: (error: Error) => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** The end of its stderr, and how it ended. */
  lastWords = "";
  readonly #server: McpServer;
  readonly #buffer = new ReadBuffer({ maxBufferSize: maxMessageBytes });
  #child: ChildProcess | undefined;
  #ended: Promise<unknown> | undefined;
  #closing: Promise<void> | undefined;

  constructor(server: McpServer) {
    this.#server = server;
  }

  async start(): Promise<void> {
    if (this.#closing) throw new Error("It was shut down before it started.");
    const { command = "", args = [], cwd, env } = this.#server;
    const child = spawn(command, args, { cwd, env: { ...getDefaultEnvironment(), ...env }, detached: true });
    this.#child = child;
    this.#ended = new Promise((resolve) => child.once("close", resolve));
    child.stdout.on("data", (chunk) => this.#read(chunk));
    child.stderr.setEncoding("utf8").on("data", (text) => this.#note(text));
    child.stdin.on("error", () => void this.close());
    child.on("exit", (code, signal) => {
      this.#note(` (it ended with ${signal ?? `code ${code}`})`);
      void this.close();
    });
    await once(child, "spawn");
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin?.write(serializeMessage(message));
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    const patience = (ms: number) => Promise.race([this.#ended, delay(ms, undefined, { ref: false })]);
    this.#child?.stdin?.end();
    await patience(graceMs / 4);
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      try {
        if (this.#child?.pid) process.kill(-this.#child.pid, signal);
      } catch {
        break;
      }
      await patience(graceMs);
    }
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
    this.lastWords = (this.lastWords + text).slice(-8000);
  }
}
