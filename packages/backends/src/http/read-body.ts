import { StringDecoder } from "node:string_decoder";
import { TroupeError } from "@troupe/core";
import { createParser } from "eventsource-parser";
import type { Body } from "./body.ts";

export const maxEventSize = 32 * 1024 * 1024;
const tooLarge = "The provider sent an event of more than 32 MB. Check baseUrl.";
/** How long a server gets to end its response after the closing event, so that the connection can be used again. */
const lingerMs = 100;
/** The wait after an `error` event is longer: the next event may name a safety stop, which forbids a fallback. */
const lingerAfterErrorMs = 1000;

export interface EventReader {
  /** Returns whether this event closes the stream. */
  event(data: string, name: string | undefined): boolean;
  /** Receives the whole body if it is JSON or HTML instead of a stream. */
  document(text: string): void;
}

/** Reads server-sent events. The first character decides what the body is, because content types are often wrong. */
export async function readEvents(body: Body, reader: EventReader): Promise<void> {
  const utf8 = new StringDecoder();
  let kind: "stream" | "document" | undefined;
  let held = "";
  let sinceEvent = 0;
  let linger: NodeJS.Timeout | undefined;

  const dispatch = (data: string, name?: string) => {
    sinceEvent = 0;
    if (!reader.event(data, name)) return;
    linger ??= setTimeout(() => body.cancel(), name === "error" ? lingerAfterErrorMs : lingerMs);
  };
  const parser = createParser({
    onEvent: ({ data, event }) => dispatch(data, event),
    // llama.cpp writes an error into a stream as a field named `error`, and gateways write it as a bare line of JSON.
    onError({ field, value = "", line }) {
      if (field?.toLowerCase() === "error" && !/^(null)?$/.test(value.trim())) dispatch(value, "error");
      else if (line?.startsWith("{") && line.endsWith("}")) dispatch(line);
    },
  });

  try {
    await body.read((chunk) => {
      sinceEvent += chunk.length;
      if (sinceEvent > maxEventSize) throw new TroupeError("provider_error", tooLarge);
      const text = utf8.write(chunk);
      if (kind === "stream") return parser.feed(text);
      held = kind ? held + text : text.trimStart();
      if (held) kind ??= /^[{[<]/.test(held) ? "document" : "stream";
      if (kind === "stream") parser.feed(held);
    });
    if (kind === "document") reader.document(held);
    // Some servers leave out the blank line after their last event.
    else if (body.isWhole) parser.feed("\n\n");
  } catch (thrown) {
    if (!linger) throw thrown;
  } finally {
    clearTimeout(linger);
  }
}

/** The body as text, or as much of it as comes before `limit` bytes or a lost connection. */
export async function readText(body: Body, limit: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  const reading = body.read((chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size >= limit) body.cancel();
  });
  // A lost connection is ignored here: the status still says what went wrong, and truncated JSON fails to parse.
  await reading.catch(() => {});
  return Buffer.concat(chunks).toString();
}
