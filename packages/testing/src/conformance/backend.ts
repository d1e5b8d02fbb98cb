import assert from "node:assert/strict";
import { type BackendEvent, cloneJson, runBackend, type Turn, type WrapBackend } from "@troupe/core";
import { createTroupe, type MemberSpec, type Troupe } from "@troupe/troupe";
import { flush } from "../manual-clock.ts";
import { type ConformanceCase, casesOf, eventually, failsAs } from "./case.ts";

/** Everything that the backend did in one turn, including invalid events that the engine drops. */
interface ObservedTurn {
  turn: Turn;
  events: BackendEvent[];
  sessions: unknown[];
  sessionAtStart: string | undefined;
  returned: boolean;
}

interface Subject {
  troupe: Troupe;
  observed: ObservedTurn[];
  /** Runs `action` as soon as the backend has started its next turn. */
  onceStarted(action: () => void): void;
}

const prompt = "Say hello.";
const isTerminal = ({ type }: BackendEvent) => type === "result" || type === "error";

async function runTurn({ troupe, observed }: Subject, text = prompt, conversation?: string): Promise<ObservedTurn> {
  const { token } = await troupe.ask("subject", text, { conversation });
  const last = observed.findLast(({ turn }) => turn.token === token);
  assert.ok(last);
  await eventually("run has returned", () => last.returned);
  await flush();
  return last;
}

const checks: Record<string, (subject: Subject) => Promise<void>> = {
  async "ends a turn with one terminal event, and sends nothing after it"(subject) {
    const { events } = await runTurn(subject);
    assert.deepEqual(events.filter(isTerminal), events.slice(-1));
  },

  async "marks as final only text that is in the result"(subject) {
    const { events } = await runTurn(subject);
    const kept = events.slice(events.findLastIndex(({ type }) => type === "discard") + 1);
    const final = kept.map((event) => (event.type === "text" && event.final ? event.text : "")).join("");
    const result = events.find((event) => event.type === "result");
    assert.ok(
      result?.text.startsWith(final),
      `the final deltas are ${JSON.stringify(final)}, but the result is ${JSON.stringify(result?.text)}`,
    );
  },

  async "counts cached tokens within input, and reasoning within output"(subject) {
    for (const event of (await runTurn(subject)).events) {
      if (event.type !== "usage") continue;
      const { inputTokens = 0, outputTokens = 0, cachedInputTokens = 0, reasoningTokens = 0 } = event.usage;
      assert.ok(cachedInputTokens <= inputTokens && reasoningTokens <= outputTokens, JSON.stringify(event.usage));
    }
  },

  async "keeps its session as JSON, and never changes it in place"(subject) {
    const turns = [await runTurn(subject), await runTurn(subject), await runTurn(subject)];
    for (const { turn, sessions, sessionAtStart } of turns) {
      for (const session of sessions) cloneJson(session, "the session");
      assert.equal(JSON.stringify(turn.session), sessionAtStart, "the session that it was given has changed");
    }
  },

  async "takes turns of several conversations at once"(subject) {
    await Promise.all(["a", "b", "c"].map((conversation) => runTurn(subject, prompt, conversation)));
  },

  async "takes any text as a prompt"(subject) {
    await runTurn(subject, `--help $(exit 1) "'\\ {{input}} é 🎭\r\n${prompt}`);
  },

  async "ends when it is aborted, and works again afterwards"(subject) {
    const cancel = new AbortController();
    subject.onceStarted(() => cancel.abort());
    await failsAs("cancelled", subject.troupe.ask("subject", prompt, { signal: cancel.signal }));
    await eventually("the aborted run has returned", () => subject.observed.every(({ returned }) => returned));
    await runTurn(subject);
  },
};

/** Returns the tests that every backend must pass. `member` must answer a short prompt, so point it at a mock server. */
export function backendConformance(member: MemberSpec | (() => MemberSpec | Promise<MemberSpec>)): ConformanceCase[] {
  return casesOf(checks, async (check) => {
    const observed: ObservedTurn[] = [];
    const afterStart: (() => void)[] = [];
    const wrapBackend: WrapBackend = (backend) => ({
      ...backend,
      async run(turn) {
        const entry: ObservedTurn = {
          turn,
          events: [],
          sessions: [],
          sessionAtStart: JSON.stringify(turn.session),
          returned: false,
        };
        observed.push(entry);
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
    await check({ troupe, observed, onceStarted: (action) => afterStart.push(action) }).finally(() => troupe.close());
  });
}
