import { TroupeError } from "../error.ts";
import { nestedBackend } from "../nested.ts";
import type { Prompt } from "../prompt.ts";
import type { Reply } from "../reply.ts";
import type { Conversation } from "./conversation.ts";
import type { Memory } from "./memory.ts";
import type { TurnAccount } from "./turn-account.ts";

/** The instance of an ensemble that belongs to one agent's memory, and is forgotten with it. */
export function childOf(parent: Conversation, memory: Memory, name: string): Conversation {
  const known = memory.children?.get(name);
  if (known && known.phase !== "stopped") return known;
  const child = parent.ensemble.services.directory.get(name).conversations.openNested(parent.id);
  memory.children ??= new Map();
  memory.children.set(name, child);
  return child;
}

/** Runs a request of another ensemble as part of a turn: for a nested member, or for an ensemble used as a tool. */
export function delegate(
  turn: TurnAccount,
  name: string,
  prompt: Prompt,
  key: string,
  signal: AbortSignal,
): Promise<Reply> {
  const { request, seat, memory, answer } = turn.dispatch;
  const { backend, options } = seat.definition;
  const conversation = childOf(request.conversation, memory, declared(name, backend.delegatesTo?.(options)));
  const { ensemble } = conversation;
  const isMember = backend === nestedBackend;
  const prefix = isMember ? `${seat.name}/` : `${seat.name}/${name}/`;
  const output = turn.output ?? seat.definition.output;

  const child = ensemble.acceptNested(conversation, {
    token: `${turn.id}.${key}`,
    kind: "nested",
    prompt,
    options: {
      overrides: turn.overrides,
      ...(isMember && { output, messages: turn.messages.length > 0 ? turn.messages : undefined }),
    },
    parent: { request, prefix, answers: isMember && answer },
  });
  if (isMember && turn.messages.length > 0) {
    request.seeded ??= new Set();
    request.seeded.add(memory);
  }
  turn.children ??= new Set();
  turn.children.add(child);
  ensemble.services.deadlocks.watch(seat.agent?.activity, child);

  return new Promise((resolve, reject) => {
    const cancel = () => child.cancel(signal.reason);
    signal.addEventListener("abort", cancel, { once: true });
    child.onSettled((outcome) => {
      signal.removeEventListener("abort", cancel);
      turn.children?.delete(child);
      if (outcome.status === "completed") resolve(outcome.reply);
      else reject(outcome.error.with({ agent: outcome.error.agent && prefix + outcome.error.agent }));
    });
  });
}

function declared(name: string, delegates: readonly string[] | undefined): string {
  if (delegates?.includes(name)) return name;
  throw new TroupeError("invalid_config", `A backend that delegates to "${name}" must list it in delegatesTo.`);
}
