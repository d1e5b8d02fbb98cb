import type { Transform } from "node:stream";
import zlib from "node:zlib";
import { messageOf } from "@troupe/core";

interface Sink {
  push(chunk: Buffer): void;
  end(error?: unknown): void;
}

/** The connection that the bytes come from. */
interface Source {
  pause(): void;
  resume(): void;
  abort(reason: Error): void;
}

/** With these options, truncated data is decompressed as far as it goes. The reader decides if the answer is whole. */
const lenient = { finishFlush: zlib.constants.Z_SYNC_FLUSH };
const lenientBrotli = { finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH };

// A proxy may decompress a body and leave the header, so gzip is also recognised by its first byte.
const gunzip = (firstByte: number) => (firstByte === 0x1f ? zlib.createGunzip(lenient) : undefined);

const decompressors = new Map<string, (firstByte: number) => Transform | undefined>([
  ["gzip", gunzip],
  ["x-gzip", gunzip],
  // The standard asks for a zlib header, which some servers leave out.
  ["deflate", (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate : zlib.createInflateRaw)(lenient)],
  ["br", () => zlib.createBrotliDecompress(lenientBrotli)],
]);

/** Decompresses a response on its way to `sink`, piece by piece, so that the reader's limits apply to the result. */
export class Decompression implements Sink {
  readonly #encoding: string;
  readonly #sink: Sink;
  readonly #source: Source;
  #state: "waiting" | "started" | "closed" = "waiting";
  #stream: Transform | undefined;
  #lost: unknown;

  /** Returns `undefined` if the `content-encoding` needs no decoding or is unknown. */
  static of(header: string | undefined, sink: Sink, source: Source): Decompression | undefined {
    const encoding = header?.trim().toLowerCase() ?? "";
    return decompressors.has(encoding) ? new Decompression(encoding, sink, source) : undefined;
  }

  private constructor(encoding: string, sink: Sink, source: Source) {
    this.#encoding = encoding;
    this.#sink = sink;
    this.#source = source;
  }

  push(chunk: Buffer): void {
    if (this.#state === "waiting" && chunk[0] !== undefined) this.#start(chunk[0]);
    if (this.#state !== "started") return;
    if (!this.#stream) this.#sink.push(chunk);
    else if (!this.#stream.write(chunk)) this.#source.pause();
  }

  /** Ends the sink once all the received bytes have been decompressed. */
  end(error?: unknown): void {
    this.#lost = error;
    if (this.#stream && this.#state === "started") this.#stream.end();
    else this.#sink.end(error);
  }

  /** Drops what has not been decompressed yet. */
  close(): void {
    this.#state = "closed";
    this.#stream?.destroy();
  }

  #start(firstByte: number): void {
    this.#state = "started";
    const finish = (error: unknown) => {
      this.close();
      this.#sink.end(error);
    };
    this.#stream = decompressors
      .get(this.#encoding)?.(firstByte)
      ?.on("data", (chunk: Buffer) => this.#sink.push(chunk))
      .on("drain", () => this.#source.resume())
      .on("end", () => {
        finish(this.#lost);
        // A connection that is left paused would never read the end of the response.
        this.#source.resume();
      })
      .on("error", (cause) => {
        const error = new Error(`the response is not valid ${this.#encoding} (${messageOf(cause)})`);
        finish(this.#lost ?? error);
        this.#source.abort(error);
      });
  }
}
