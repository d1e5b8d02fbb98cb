import { refusal } from "../failure.ts";

export type Chunks = AsyncIterable<string | Uint8Array>;

interface Pacing {
  /** Sent when the source has been silent for `keepAliveMs`. */
  keepAlive: string | undefined;
  keepAliveMs: number;
  stallTimeoutMs: number;
  /** Returns the last chunk to send if the source throws or the client stalls. */
  onError(thrown: unknown): string;
  /** Called when the client has disconnected or has stopped reading. */
  onLeave(): void;
  onEnd(): void;
}

/** A response body that pulls a chunk from `chunks` only when the client is ready, so nothing piles up in memory. */
export function pacedBody(chunks: Chunks, pacing: Pacing): ReadableStream<Uint8Array> {
  const source = chunks[Symbol.asyncIterator]();
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let isWanted = false;
  let isEnded = false;
  let isTaking = false;
  let lastMove = performance.now();

  const watch = setInterval(onTick, Math.min(pacing.keepAliveMs, pacing.stallTimeoutMs) / 2).unref();

  function onTick(): void {
    const quietMs = performance.now() - lastMove;
    if (isWanted && pacing.keepAlive && quietMs >= pacing.keepAliveMs / 2) send(pacing.keepAlive);
    else if (!isWanted && quietMs >= pacing.stallTimeoutMs) {
      leave();
      // Send an error first. If the connection cannot be destroyed, a plain close would look like a complete answer.
      const why = `The client read nothing for ${pacing.stallTimeoutMs} ms, the server's stallTimeoutMs. Read faster.`;
      send(pacing.onError(refusal(499, "cancelled", why)));
      controller.close();
    }
  }

  function send(chunk: string | Uint8Array): void {
    isWanted = false;
    lastMove = performance.now();
    controller.enqueue(typeof chunk === "string" ? Buffer.from(chunk) : chunk);
  }

  function end(): void {
    isEnded = true;
    clearInterval(watch);
    pacing.onEnd();
  }

  function leave(): void {
    if (isEnded) return;
    pacing.onLeave();
    end();
    Promise.resolve(source.return?.()).catch(() => {});
  }

  /** Sends the source's next chunk. `pull` does not await this, because `pull` must run again after a keep-alive. */
  async function take(): Promise<void> {
    isTaking = true;
    try {
      const read = await source.next();
      isTaking = false;
      if (isEnded) return;
      if (!read.done) return send(read.value);
    } catch (thrown) {
      if (isEnded) return;
      send(pacing.onError(thrown));
    }
    end();
    controller.close();
  }

  return new ReadableStream(
    {
      start(given) {
        controller = given;
      },
      pull() {
        isWanted = true;
        if (!isTaking) void take();
      },
      cancel: leave,
    },
    { highWaterMark: 0 },
  );
}
