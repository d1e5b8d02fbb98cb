import { listNames, type StreamEvent, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { refusal } from "../failure.ts";
import { admit } from "../guard/guard.ts";
import { Answering } from "./answering.ts";
import { limitApprovalWait } from "./approvals.ts";
import { answersAlone } from "./ensembles.ts";
import { type Question, type Setting, splitHistory } from "./question.ts";

/** Submits a question. What is wrong with it rejects here, while a status can still say so. */
export async function ask(call: Call, question: Question): Promise<Answering> {
  try {
    const given = question.settings.filter(({ value }) => value !== undefined && value !== null);
    const { events, applied } = await submit(call, question, await applicable(call, question.ensemble, given));
    const ignored = [
      ...given.filter((setting) => !applied.includes(setting)).map(({ field }) => field),
      ...question.unused,
    ];
    const watched = limitApprovalWait(events, call.troupe, call.settings.approvalWaitMs);
    return new Answering(cutOffAsReply(watched, call, question.ensemble), question.stop ?? [], ignored);
  } catch (thrown) {
    if (thrown instanceof TroupeError && thrown.code === "not_found") await assertExists(call, question.ensemble);
    throw thrown;
  }
}

export async function assertExists({ troupe }: Call, ensemble: string): Promise<void> {
  const names = await troupe.list();
  if (names.includes(ensemble)) return;
  const message = `The model "${ensemble.slice(0, 512)}" was not found. The models are this server's ensembles: ${listNames(names)}.`;
  throw refusal(404, "not_found", message, { reason: "model_not_found", param: "model" });
}

/** A limit meant for the answer would cut short every vote and draft of members that deliberate. */
async function applicable({ settings, troupe }: Call, ensemble: string, given: Setting[]): Promise<Setting[]> {
  const allowed = given.filter(({ override }) => settings.allowOverrides.includes(override));
  const unlimited = allowed.filter(({ override }) => override !== "maxOutputTokens");
  return unlimited.length === allowed.length || (await answersAlone(troupe, ensemble)) ? allowed : unlimited;
}

const refusedOverride = /^No member of ".*" lets a request override "(\w+)"/;

/** The engine refuses an override that no member has before it does any work, so the request can be made again without. */
async function submit(call: Call, { ensemble, messages, conversation, agent, output }: Question, settings: Setting[]) {
  const split = splitHistory(messages);
  // Ahead of the tries, so that an attachment is fetched once.
  const { prompt, options } = await admit(split.prompt, { messages: split.messages }, call.settings, call.signal);
  const request = {
    ...(conversation === undefined ? { ephemeral: true } : { conversation }),
    messages: options.messages?.length ? options.messages : undefined,
    agent,
    output,
  };
  for (let applied = settings; ; ) {
    const pairs = applied.map(({ override, value }) => [override, value]);
    const overrides = pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
    try {
      return { events: await call.openStream(ensemble, prompt, { ...request, overrides }), applied };
    } catch (thrown) {
      const refused = thrown instanceof TroupeError && !thrown.partial && refusedOverride.exec(thrown.message)?.[1];
      if (!applied.some(({ override }) => override === refused)) throw thrown;
      applied = applied.filter(({ override }) => override !== refused);
    }
  }
}

/** These protocols give an answer that hit the token limit as it stands, and mark it. A cut-off draft is no answer. */
async function* cutOffAsReply(events: AsyncIterable<StreamEvent>, { troupe }: Call, ensemble: string) {
  let token = "";
  try {
    for await (const event of events) {
      token = event.token;
      yield event;
    }
  } catch (thrown) {
    const work = thrown instanceof TroupeError && thrown.code === "truncated" && thrown.partial;
    if (!work || !(await answersAlone(troupe, ensemble))) throw thrown;
    const durationMs = work.turns.reduce((sum, turn) => sum + turn.durationMs, 0);
    const reply = { ...work, token, stopReason: "max_tokens" as const, citations: [], durationMs };
    yield { type: "reply", token, reply } satisfies StreamEvent;
  }
}
