import { parseRequest } from "../contracts/request-options.ts";
import type { HostedTroupe } from "../contracts/troupe.ts";
import { Request } from "../conversation/request.ts";
import { exportConversation } from "../engine/export-conversation.ts";
import type { Lifecycle } from "../engine/lifecycle.ts";
import type { Command, ConversationRef, ConversationSpelling } from "../store/commands.ts";
import { jsonText } from "../store/json-edits.ts";
import { addressOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { importTo } from "./fork.ts";
import { submit } from "./submit.ts";

/**
 * Applies a command that a store has carried here, and returns its value. A request is only accepted, also an `ask`: its
 * token is returned, and its caller reads the outcome from the store.
 */
export async function handleCommand(
  { troupe: root, lifecycle }: { troupe: HostedTroupe<never>; lifecycle: Lifecycle<never> },
  ref: ConversationRef,
  command: Command,
): Promise<unknown> {
  const { ensemble, conversation, tenant } = ref;
  const troupe = tenant === undefined ? root : root.forTenant(tenant);
  switch (command.type) {
    case "ask":
    case "stream":
    case "tell":
      return acceptRequest(lifecycle, ref, command);
    case "cancel":
    case "request":
      return troupe[command.type](ensemble, command.token);
    case "sendEvent":
      return troupe.sendEvent(ensemble, command.token, command.event.type, command.event.payload);
    case "notify":
      return troupe.notify(ensemble, command.event, { conversation });
    case "decide":
      return troupe.decide(command.id, command.decision);
    case "interrupt":
    case "resume":
    case "reset":
    case "status":
      return troupe[command.type](ensemble, { conversation });
    case "export":
      return jsonText(await exportConversation(lifecycle.running(ensemble), addressOf(tenant, conversation)));
    case "import":
      return importTo(lifecycle.running(ensemble), addressOf(tenant, conversation), command.copy, false);
    case "stop":
      return root.stop(ensemble);
    default:
      throw new TroupeError("invalid_input", "This worker does not know that call. Upgrade it.");
  }
}

export type RequestCommand = Extract<Command, { type: "ask" | "stream" | "tell" }>;

export async function acceptRequest(
  lifecycle: Lifecycle<never>,
  ref: ConversationRef,
  command: RequestCommand,
): Promise<{ token: string; isRepeat: boolean }> {
  const given = { ...command.options, ...conversationOptions(ref, command.conversationOption) };
  const { prompt, options } = parseRequest(command.prompt, given);
  const kind = command.type === "tell" ? "tell" : "ask";
  const accepted = await submit(lifecycle, ref.ensemble, prompt, { ...options, tenant: ref.tenant }, { kind, attach });
  return { token: accepted.token, isRepeat: !(accepted instanceof Request) };
}

function attach(request: Request): void {
  request.hasRemoteCaller = true;
}

/** The options that name a conversation, as the caller wrote them, so that the engine can tell a request that named none. */
function conversationOptions({ conversation, ephemeral }: ConversationRef, written: ConversationSpelling | undefined) {
  if (ephemeral) return { ephemeral };
  if (written === "named" || conversation !== "default") return { ephemeral, conversation };
  return written === "undefined" ? { ephemeral, conversation: undefined } : { ephemeral };
}
