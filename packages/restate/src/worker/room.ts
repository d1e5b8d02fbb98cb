import { TroupeError } from "@troupe/core";
import type { Command } from "../protocol.ts";
import type { Tables } from "./tables.ts";

/** Each run is handed all of it, and hands it back. */
const maxConversationBytes = 20 * 1024 * 1024;

/** A prompt is kept twice while it runs: in its request, and in what the agent remembers. */
export function assertRoom({ bytes }: Tables, command: Command): void {
  if (bytes + 2 * Buffer.byteLength(JSON.stringify(command)) <= maxConversationBytes) return;
  throw new TroupeError(
    "overloaded",
    "On a cluster, a conversation's memory and open requests may take 20 MB. Let some finish, attach by URL, or reset it.",
  );
}
