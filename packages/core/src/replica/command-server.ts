import type { MemberEvent } from "../contracts/events.ts";
import { mergeDeltas } from "../contracts/wire-events.ts";
import type { Request } from "../conversation/request.ts";
import { eventsSoFar } from "../engine/past-events.ts";
import type { Command, CommandResult } from "../store/commands.ts";
import { jsonText } from "../store/json-edits.ts";
import type { ReceivedCommand } from "../store/shared-store.ts";
import { TroupeError } from "../values/error.ts";
import { goesOnElsewhere, onLocalEvent } from "./local-outcome.ts";
import type { Accepted, RelayMessage } from "./messages.ts";
import type { ReplicaParts } from "./parts.ts";

/**
 * Performs a command that another replica has sent. Nothing here waits for a commit between the command's step and its
 * answer, so that one commit has both, and a crash cannot make the command run twice.
 */
export async function serveCommand(parts: ReplicaParts, received: ReceivedCommand): Promise<void> {
  const { lifecycle } = parts;
  const { key } = received;
  const answer = (result: CommandResult) => received.answer(jsonText(result));
  try {
    const command: Command = JSON.parse(received.body);
    if (command.type === "watch") await watch(parts, received, key.ensemble, command.token);
    else if (command.type === "reset") answer({ value: await reset(parts, received) });
    else if (command.type !== "stream") answer({ value: await parts.handle(key, command) });
    else {
      // A request's command has this value.
      const accepted = (await parts.handle(key, command)) as Accepted;
      received.replace(jsonText({ type: "watch", token: accepted.token } satisfies Command));
      send(received, () => ({ type: "accepted", ...accepted }));
      // The sender of a repeat watches the first request itself, since that may be in another conversation.
      if (accepted.isRepeat) answer({});
      else relay(received, lifecycle.running(key.ensemble).requests.get(accepted.token));
    }
  } catch (thrown) {
    const error = TroupeError.from(thrown, "store_error", "The replica that has the conversation failed");
    // A replica that is closing refuses new requests, and the conversation's next owner will take them.
    if (error.code === "stopped" && lifecycle.phase !== "open") received.leave();
    else answer({ error: error.toJSON() });
  }
}

/**
 * A reset is answered only when its agents have stopped, which may be many commits later. So the commit that forgets the
 * conversation also turns the command into a harmless one, or the next owner would forget what has been sent since.
 */
async function reset(parts: ReplicaParts, received: ReceivedCommand): Promise<void> {
  const { ensemble: name, address } = received.key;
  const ensemble = parts.lifecycle.running(name);
  const replaceIfDone = () => {
    if (!ensemble.conversations.find(address)) received.replace(jsonText({ type: "status" } satisfies Command));
  };
  await Promise.all([parts.handle(received.key, { type: "reset" }), ensemble.withConversation(address, replaceIfDone)]);
}

async function watch(parts: ReplicaParts, received: ReceivedCommand, name: string, token: string): Promise<void> {
  await parts.lifecycle.running(name).withRequest(token, (request) => relay(received, request));
}

/** Sends a request's events, first those so far and then each commit's, and answers when the request has settled. */
function relay(received: ReceivedCommand, request: Request | undefined): void {
  if (!request || received.signal.aborted) return void received.answer("{}");
  const past = mergeDeltas(eventsSoFar(request));
  const ownTurns = [...new Set(request.eventLog?.events().map(({ turn }) => turn))];
  send(received, () => ({ type: "past", events: past, ownTurns }));
  const unsent: MemberEvent[] = [];
  const stopReading = onLocalEvent(request, (event) => {
    if (unsent.push(event) === 1) send(received, () => ({ type: "events", events: mergeDeltas(unsent.splice(0)) }));
  });
  received.signal.addEventListener("abort", stopReading);
  const unsubscribe = request.onSettled(() => (goesOnElsewhere(request) ? received.leave() : received.answer("{}")));
  received.signal.addEventListener("abort", unsubscribe);
}

const send = (received: ReceivedCommand, compose: () => RelayMessage) => received.send(() => jsonText(compose()));
