import type { HistoryEntry } from "../contracts/status.ts";
import type { Conversation } from "../conversation/conversation.ts";
import { childOf } from "../conversation/delegation.ts";
import type { ConversationHost } from "../conversation/host.ts";
import { Checkpoints } from "../persistence/checkpoints.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { restoreAgents } from "../persistence/saved-agents.ts";
import {
  type ConversationCopy,
  type ConversationImage,
  type Memory,
  parseCheckpoint,
} from "../store/conversation-image.ts";
import { jsonText, snapshot } from "../store/json-edits.ts";
import type { Write } from "../store/rows.ts";
import { saveTurn } from "../store/saved.ts";
import { numberOf } from "../store/tokens.ts";
import { partsOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import { parseOutcome } from "../values/reply.ts";
import type { Ensemble } from "./ensemble.ts";

/** Creates the conversation at `address` from a copy. Call this inside `Ensemble.withConversation`. */
export function importConversation(ensemble: Ensemble, address: string, copy: ConversationCopy): Conversation {
  const { tenant, conversation: id } = partsOf(address);
  if (ensemble.conversations.find(address)) {
    const message = `"${ensemble.name}" already has a conversation "${id}". Fork to another id, or reset that one.`;
    throw new TroupeError("already_exists", message);
  }
  assertSessionsCanBeCopied(ensemble, copy.image, "");
  ensemble.conversations.admit(tenant, address, heapSizeOf(copy.image), "request");
  // A token belongs to one conversation, so each request of the copy gets a new one.
  const history = copy.history.map((entry) => withToken(entry, ensemble.tokens.next(id)));
  const numbers = new Map(copy.history.map(({ token }, at) => [numberOf(token), numberOf(history[at]?.token ?? "")]));
  const conversation = ensemble.conversations.open(address);
  fill(conversation, copy.image, numbers);
  const tree = ConversationPersister.of(conversation)?.tree;
  if (tree)
    tree.markDirty({
      save: (writes) => history.forEach((entry) => void writes.push(...writesOf(conversation, entry))),
    });
  else for (const entry of history) ensemble.records.add(conversation, entry, true);
  return conversation;
}

function assertSessionsCanBeCopied(
  ensemble: ConversationHost,
  { memory, nested }: ConversationImage,
  path: string,
): void {
  for (const [name, { from, session }] of Object.entries(memory.agents ?? {})) {
    const definition = from === undefined ? ensemble.roster.get(name) : ensemble.members.get(from);
    if (session === undefined || !definition?.hasExternalSession) continue;
    const cause = `The session of "${path}${name}" is kept outside Troupe, and both conversations would write to it`;
    throw new TroupeError(
      "invalid_input",
      `${cause}. Start a new conversation, and give it the earlier turns as messages.`,
    );
  }
  for (const { agent, ensemble: name, image } of nested)
    assertSessionsCanBeCopied(ensemble.services.registry.get(name), image, `${path}${agent}/`);
}

function fill(conversation: Conversation, image: ConversationImage, numbers: ReadonlyMap<number, number>): void {
  const { checkpoints, nested } = image;
  // Copied, so that code which changes a session in place cannot reach the source through it. A memory is plain JSON.
  const memory = snapshot(image.memory) as Memory;
  const options = new Map(image.options);
  const agents = Object.entries(memory.agents ?? {}).map(([name, { behavior, ...agent }]) => ({
    name,
    ...agent,
    // `preRun` runs again for the copy, because what it acquired for the source is released when the source stops.
    record: behavior && { setUp: "init" as const, state: behavior.state, options: options.get(name) },
  }));
  conversation.shared = memory.shared;
  restoreAgents(conversation.roster, conversation.ensemble.members, agents);
  const list = checkpoints?.list.map((text) => {
    const [first, last, edits] = parseCheckpoint(text);
    return JSON.stringify([numbers.get(first) ?? 0, numbers.get(last) ?? 0, edits]);
  });
  Checkpoints.of(conversation)?.restore(list && { ...checkpoints, list });
  conversation.persister?.markDirty();
  conversation.size.measure();
  for (const { agent, ensemble, image: inner } of nested) {
    const ref = conversation.roster.get(agent);
    if (ref) fill(childOf(conversation, ref, ensemble), inner, numbers);
  }
}

/** The outcome is parsed again, because an entry that came from another process holds its error as JSON. */
function withToken(entry: HistoryEntry, token: string): HistoryEntry {
  const outcome = parseOutcome(
    snapshot(entry.status === "failed" ? entry : { ...entry, reply: { ...entry.reply, token } }),
  );
  return { ...entry, ...outcome, token };
}

function writesOf({ ensembleName: ensemble, address, clock }: Conversation, entry: HistoryEntry): Write[] {
  const { token, status, prompt, turns } = entry;
  const number = numberOf(token);
  const outcome = jsonText(entry.status === "failed" ? { status, error: entry.error } : { status, reply: entry.reply });
  const row = { ensemble, token, number, conversation: address, idempotencyKey: null, promptDigest: null, outcome };
  const notStored = { token: undefined, status: undefined, reply: undefined, error: undefined };
  const saved = jsonText({ ...entry, ...notStored, turns: turns.map((turn) => saveTurn(turn, prompt)) });
  return [
    { call: "putRequest", args: [{ ...row, collected: true, settledAt: clock.now(), isCopy: true }] },
    { call: "addHistory", args: [ensemble, address, number, saved] },
  ];
}
