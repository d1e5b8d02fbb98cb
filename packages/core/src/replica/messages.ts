import type { WireEvent } from "../contracts/wire-events.ts";
import type { CommandResult } from "../store/commands.ts";
import { TroupeError } from "../values/error.ts";

// What replicas send each other through the store, as JSON, besides a `Command`. Two releases run side by side during a deploy, so later
// releases must read these shapes.

/** The value of an `ask` or `tell` command. */
export interface Accepted {
  token: string;
  isRepeat: boolean;
}

/** What a `stream` or `watch` command sends before its answer. The answer comes when the request has settled. */
export type RelayMessage =
  | ({ type: "accepted" } & Accepted)
  /** The events so far. Each owner of the conversation begins with this. `ownTurns` are the turns that it has run itself. */
  | { type: "past"; events: WireEvent[]; ownTurns: number[] }
  | { type: "events"; events: WireEvent[] };

export function valueIn<Value>(answer: string): Value {
  const result: CommandResult<Value> = JSON.parse(answer);
  if (result.error) throw TroupeError.fromJSON(result.error);
  // A command without a value has the type `void`.
  return result.value as Value;
}
