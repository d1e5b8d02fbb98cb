import type { JSONRPCMessage, RequestId, Transport, TransportSendOptions } from "@modelcontextprotocol/client";
import { type ListingFault, mendResult } from "./mend-result.ts";

/**
 * Wraps a transport for the SDK's client. It repairs each result before the client validates it, and fails a request
 * whose HTTP stream ends without an answer, for which the client would wait until its timeout.
 */
export class LenientTransport implements Transport {
  onclose?: () => void;
  onerror?: (error: Error) => void;
  onmessage?: (message: JSONRPCMessage) => void;
  readonly hasPerRequestStream: boolean;
  readonly #inner: Transport;
  readonly #report: (fault: ListingFault) => void;
  readonly #unanswered = new Map<RequestId | undefined, { method: string; resolve(): void }>();

  constructor(inner: Transport, report: (fault: ListingFault) => void) {
    this.#inner = inner;
    this.#report = report;
    this.hasPerRequestStream = inner.hasPerRequestStream ?? false;
    inner.onclose = () => this.onclose?.();
    inner.onerror = (error) => this.onerror?.(error);
    inner.onmessage = (message) => this.onmessage?.(this.#received(message));
  }

  start(): Promise<void> {
    return this.#inner.start();
  }

  close(): Promise<void> {
    return this.#inner.close();
  }

  setProtocolVersion(version: string): void {
    this.#inner.setProtocolVersion?.(version);
  }

  /** For a request, the promise stays pending until the answer, so that a rejection can still fail the request. */
  send(message: JSONRPCMessage, options?: TransportSendOptions): Promise<void> {
    if (!("method" in message)) return this.#inner.send(message, options);
    if (!("id" in message)) {
      if (message.method === "notifications/cancelled") this.#forget(Object(message.params).requestId);
      return this.#inner.send(message, options);
    }
    const { id, method } = message;
    return new Promise((resolve, reject) => {
      this.#unanswered.set(id, { method, resolve });
      const fail = (error: unknown) => this.#unanswered.delete(id) && reject(error);
      const onRequestStreamEnd = () => {
        options?.onRequestStreamEnd?.();
        fail(new Error("the connection ended before the answer"));
      };
      options?.requestSignal?.addEventListener("abort", () => this.#forget(id));
      this.#inner.send(message, { ...options, onRequestStreamEnd }).catch(fail);
    });
  }

  #received(message: JSONRPCMessage): JSONRPCMessage {
    if ("method" in message) return message;
    const method = this.#unanswered.get(message.id)?.method;
    const result = method && "result" in message && mendResult(method, message.result, this.#report);
    this.#forget(message.id);
    return result ? { ...message, result } : message;
  }

  #forget(id: RequestId | undefined): void {
    this.#unanswered.get(id)?.resolve();
    this.#unanswered.delete(id);
  }
}
