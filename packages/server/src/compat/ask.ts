import { listNames, type Overrides, type StreamEvent, TroupeError } from "@troupe/core";
import type { Call } from "../call.ts";
import { refusal } from "../failure.ts";
import { admit } from "../guard/guard.ts";
import { Answering } from "./answering.ts";
import { limitApprovalWait } from "./approvals.ts";
import { underWay } from "./early-failure.ts";
import { answersAlone } from "./ensembles.ts";
import { type Question, type Setting, splitHistory } from "./question.ts";

/** Submits a question. What is wrong with it rejects here, while a status can still say so. */
export async function ask(call: Call, question: Question): Promise<Answering> {
  const { ensemble, conversation, agent, output, stop = [], settings, unused } = question;
  try {
    const given = settings.filter(({ value }) => value !== undefined && value !== null);
    const applied = new Set(await applicable(call, ensemble, given));
    const history = splitHistory(question.messages);
    // Ahead of the tries, so that an attachment is fetched once.
    const { prompt, options } = await admit(history.prompt, { messages: history.messages }, call.settings, call.signal);
    const request = {
      ...(conversation === undefined ? { ephemeral: true } : { conversation }),
      messages: options.messages?.length ? options.messages : undefined,
      agent,
      output,
    };
    const events = withOverrides(applied, (overrides) => call.openStream(ensemble, prompt, { ...request, overrides }));
    const watched = limitApprovalWait(events, call.troupe, call.settings.approvalWaitMs);
    const ignored = () => [...given.filter((setting) => !applied.has(setting)).map(({ field }) => field), ...unused];
    return new Answering(await underWay(cutOffAsReply(watched, call, ensemble)), stop, ignored);
  } catch (thrown) {
    if (thrown instanceof TroupeError && thrown.code === "not_found") await assertExists(call, ensemble);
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

const refusedOverride = /^No member of ".*" lets a request override "(\w+)"/s;

/** The engine refuses an override that no member has before it does any work. That one leaves `applied` for the next try. */
async function* withOverrides(
  applied: Set<Setting>,
  open: (overrides: Overrides | undefined) => Promise<AsyncIterable<StreamEvent>>,
): AsyncGenerator<StreamEvent, void> {
  for (;;) {
    const pairs = [...applied].map(({ override, value }) => [override, value]);
    try {
      return yield* await open(pairs.length > 0 ? Object.fromEntries(pairs) : undefined);
    } catch (thrown) {
      const key = thrown instanceof TroupeError && !thrown.partial && refusedOverride.exec(thrown.message)?.[1];
      const refused = [...applied].find(({ override }) => override === key);
      if (!refused) throw thrown;
      applied.delete(refused);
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
