import assert from "node:assert/strict";
import { type BackendEvent, cloneJson, runBackend, type Turn, type WrapBackend } from "@troupe/core";
import { createTroupe, type MemberSpec, type Troupe } from "@troupe/troupe";
import { flush } from "../manual-clock.ts";
import { type ConformanceCase, casesOf, eventually, failsAs } from "./case.ts";

/** A turn as the backend really played it, before the engine dropped what broke the rules. */
interface Played {
  turn: Turn;
  events: BackendEvent[];
  sessions: unknown[];
  sessionAtStart: string | undefined;
  returned: boolean;
}

interface Subject {
  troupe: Troupe;
  played: Played[];
  /** Runs in the next turn, once the backend has started on it. */
  onceStarted(action: () => void): void;
}

const prompt = "Say hello.";
const isTerminal = ({ type }: BackendEvent) => type === "result" || type === "error";

async function play({ troupe, played }: Subject, text = prompt, conversation?: string): Promise<Played> {
  const { token } = await troupe.ask("subject", text, { conversation });
  const last = played.findLast(({ turn }) => turn.token === token);
  assert.ok(last);
  await eventually("run has returned", () => last.returned);
  await flush();
  return last;
}

const checks: Record<string, (subject: Subject) => Promise<void>> = {
  async "ends a turn with one terminal event, and sends nothing after it"(subject) {
    const { events } = await play(subject);
    assert.deepEqual(events.filter(isTerminal), events.slice(-1));
  },

  async "marks as final only text that is in the result"(subject) {
    const { events } = await play(subject);
    const kept = events.slice(events.findLastIndex(({ type }) => type === "discard") + 1);
    const final = kept.map((event) => (event.type === "text" && event.final ? event.text : "")).join("");
    const result = events.find((event) => event.type === "result");
    assert.ok(
      result?.text.startsWith(final),
      `the final deltas are ${JSON.stringify(final)}, but the result is ${JSON.stringify(result?.text)}`,
    );
  },

  async "counts cached tokens within input, and reasoning within output"(subject) {
    for (const event of (await play(subject)).events) {
      if (event.type !== "usage") continue;
      const { inputTokens = 0, outputTokens = 0, cachedInputTokens = 0, reasoningTokens = 0 } = event.usage;
      assert.ok(cachedInputTokens <= inputTokens && reasoningTokens <= outputTokens, JSON.stringify(event.usage));
    }
  },

  async "keeps its session as JSON, and never changes it in place"(subject) {
    for (const { turn, sessions, sessionAtStart } of [await play(subject), await play(subject), await play(subject)]) {
      for (const session of sessions) cloneJson(session, "the session");
      assert.equal(JSON.stringify(turn.session), sessionAtStart, "the session that it was given has changed");
    }
  },

  async "takes turns of several conversations at once"(subject) {
    await Promise.all(["a", "b", "c"].map((conversation) => play(subject, prompt, conversation)));
  },

  async "takes any text as a prompt"(subject) {
    await play(subject, `--help $(exit 1) "'\\ {{input}} é 🎭\r\n${prompt}`);
  },

  async "ends when it is aborted, and works again afterwards"(subject) {
    const cancel = new AbortController();
    subject.onceStarted(() => cancel.abort());
    await failsAs("cancelled", subject.troupe.ask("subject", prompt, { signal: cancel.signal }));
    await eventually("the aborted run has returned", () => subject.played.every(({ returned }) => returned));
    await play(subject);
  },
};

/** What every backend must do. `member` is a member that can answer a short prompt: point it at a mock. */
export function backendConformance(member: MemberSpec | (() => MemberSpec | Promise<MemberSpec>)): ConformanceCase[] {
  return casesOf(checks, async (check) => {
    const played: Played[] = [];
    const afterStart: (() => void)[] = [];
    const wrapBackend: WrapBackend = (backend) => ({
      ...backend,
      async run(turn) {
        const entry: Played = {
          turn,
          events: [],
          sessions: [],
          sessionAtStart: JSON.stringify(turn.session),
          returned: false,
        };
        played.push(entry);
        const running = runBackend(backend, {
          ...turn,
          emit: (event) => entry.events.push(event) && turn.emit(event),
          checkpoint: (session) => entry.sessions.push(session) && turn.checkpoint(session),
        });
        afterStart.shift()?.();
        await running.finally(() => {
          entry.returned = true;
        });
      },
    });
    const agent = typeof member === "function" ? await member() : member;
    const troupe = await createTroupe({ ensembles: { subject: { agent } } }, { wrapBackend });
    await check({ troupe, played, onceStarted: (action) => afterStart.push(action) }).finally(() => troupe.close());
  });
}
