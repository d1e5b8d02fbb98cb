import { type ErrorJson, TroupeError } from "../values/error.ts";
import type { MemberEvent } from "./events.ts";

/** An event as JSON, on its way to another process. */
export type WireEvent =
  | Exclude<MemberEvent, { type: "error" }>
  | (Omit<Extract<MemberEvent, { type: "error" }>, "error"> & { error: ErrorJson });

export const revived = (event: WireEvent): MemberEvent =>
  event.type === "error" ? { ...event, error: TroupeError.fromJSON(event.error) } : event;

/** Merges each turn's consecutive text or reasoning deltas into one event, so that fewer have to be stored. */
export function mergeDeltas(events: MemberEvent[]): WireEvent[] {
  const result: WireEvent[] = [];
  const latest = new Map<string, WireEvent>();
  for (const event of events) {
    const turn = `${event.token} ${event.turn} ${event.step}`;
    const last = latest.get(turn);
    const continues =
      (event.type === "text" || event.type === "reasoning") &&
      last?.type === event.type &&
      Object(last).final === Object(event).final;
    if (continues) last.text += event.text;
    else {
      const copy = event.type === "error" ? { ...event, error: event.error.toJSON() } : { ...event };
      latest.set(turn, copy);
      result.push(copy);
    }
  }
  return result;
}
