import type { Readable } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import { TroupeError } from "@troupe/core";
import { createParser } from "eventsource-parser";

export const maxEventSize = 32 * 1024 * 1024;
/** How long a server gets to end its response after the closing event, so that the connection can be used again. */
const lingerMs = 100;

export interface EventReader {
  /** Returns whether this event closes the stream. */
  event(data: string, name: string | undefined): boolean;
  /** The whole body, if it turns out to be JSON or HTML and not a stream. */
  document(text: string): void;
}

/** Reads server-sent events. The first character decides what the body is, because content types are often wrong. */
export function readEvents(body: Readable, reader: EventReader): Promise<void> {
  return new Promise((resolve, reject) => {
    const utf8 = new StringDecoder();
    let kind: "stream" | "document" | undefined;
    let held = "";
    let sinceEvent = 0;
    let linger: NodeJS.Timeout | undefined;

    const end = (error?: unknown) => {
      clearTimeout(linger);
      if (error && !linger) reject(error);
      else resolve();
      body.destroy();
    };
    const dispatch = (data: string, name?: string) => {
      sinceEvent = 0;
      if (reader.event(data, name)) linger ??= setTimeout(end, lingerMs);
    };
    const parser = createParser({
      onEvent: ({ data, event }) => dispatch(data, event),
      // Gateways write an error into a stream as a bare line of JSON.
      onError: ({ line }) => line?.startsWith("{") && line.endsWith("}") && dispatch(line),
    });

    body.on("error", end);
    body.on("data", (chunk: Buffer) => {
      try {
        sinceEvent += chunk.length;
        if (sinceEvent > maxEventSize) throw tooLarge();
        const text = utf8.write(chunk);
        if (kind === "stream") return parser.feed(text);
        held = kind ? held + text : text.trimStart();
        if (held) kind ??= /^[{[<]/.test(held) ? "document" : "stream";
        if (kind === "stream") parser.feed(held);
      } catch (thrown) {
        end(thrown);
      }
    });
    body.on("end", () => {
      try {
        if (kind === "document") reader.document(held);
        // Some servers leave out the blank line after their last event.
        else parser.feed("\n\n");
        end();
      } catch (thrown) {
        end(thrown);
      }
    });
  });
}

/** The body as text, or as much of it as comes before `limit` bytes or a lost connection. */
export async function readText(body: Readable, limit: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      size += chunk.length;
      if (size >= limit) break;
    }
  } catch {
    // The caller judges the text: a status still says what went wrong, and cut JSON does not parse.
  }
  return Buffer.concat(chunks).toString();
}

function tooLarge(): TroupeError {
  return new TroupeError("provider_error", "The provider sent an event of more than 32 MB. Check baseUrl.");
}
