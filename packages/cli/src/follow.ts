import { type Reply, type StreamEvent, TroupeError } from "@troupe/core";
import type { Approver } from "./approver.ts";
import type { View } from "./output/view.ts";

/** Reads a request's stream and returns its reply. Events go to `view`, and tool approvals to `approver`. */
export async function follow(events: AsyncIterable<StreamEvent>, view: View, approver: Approver): Promise<Reply> {
  const over = new AbortController();
  try {
    for await (const event of events) {
      if (event.type === "reply") return event.reply;
      view.show(event);
      if (event.type === "approval") approver.take(event.approval, over.signal);
    }
    throw new TroupeError("connection", "The stream ended before the reply.");
  } finally {
    over.abort();
    await approver.idle();
    view.close();
  }
}
