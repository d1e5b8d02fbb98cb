import assert from "node:assert/strict";
import { type AnyStrategy, cloneJson, isStrategy, TroupeError } from "@troupe/core";
import { createTroupe, type EnsembleSpec, type MemberSpec, type Troupe } from "@troupe/troupe";
import { flush } from "../manual-clock.ts";
import { type ScriptedBackend, type ScriptedCall, type ScriptedReply, scriptedBackend } from "../scripted-backend.ts";
import { type ConformanceCase, casesOf, eventually } from "./case.ts";

export interface StrategyUnderTest {
  /** Returns an ensemble that uses the strategy, with `member` as each of its members. */
  ensemble(member: MemberSpec): EnsembleSpec;
  /** A member's answer, for a strategy that needs answers in a certain form. Default: the member's prompt. */
  answer?(prompt: string, agent: string): string;
}

interface Subject {
  troupe: Troupe;
  backend: ScriptedBackend;
  /** When set, replaces how members answer. Returning `undefined` leaves a turn open. */
  script?: (call: ScriptedCall) => ScriptedReply | undefined;
  /** The purity violations that `watchPurity` has found in the strategy's handlers. */
  faults: string[];
}

const name = "subject";

async function settlementOf({ troupe }: Subject, prompt: string): Promise<string | TroupeError> {
  const token = await troupe.tell(name, prompt, { conversation: "one" });
  await eventually(`"${prompt}" has settled`, async () => (await troupe.poll(name, token)).status !== "pending");
  return troupe.wait(name, token).then(
    ({ text }) => text,
    (error: TroupeError) => error,
  );
}

const checks: Record<string, (subject: Subject) => Promise<void>> = {
  async "is a pure reducer over JSON"({ troupe, faults }) {
    await Promise.all([troupe.ask(name, "one"), troupe.ask(name, "two")]);
    assert.deepEqual(faults, []);
  },

  async "keeps concurrent requests apart"({ troupe, backend }) {
    const markers = ["«1»", "«2»", "«3»", "«4»", "«5»"];
    const replies = await Promise.all(markers.map((marker) => troupe.ask(name, marker)));
    for (const [index, { token, text }] of replies.entries()) {
      const texts = [text, ...backend.calls.filter(({ turn }) => turn.token === token).map((call) => call.text)];
      const strays = markers.filter((marker) => marker !== markers[index] && texts.join().includes(marker));
      assert.deepEqual(strays, [], `text of other requests reached ${markers[index]}`);
    }
  },

  async "settles a request whose members fail, and goes on"(subject) {
    subject.script = () => new TroupeError("quota", "No credit.");
    const settlement = await settlementOf(subject, "fail");
    assert.ok(
      typeof settlement === "string" || settlement.code === "quota",
      `a member's failure must keep its code: ${settlement}`,
    );
    subject.script = undefined;
    assert.equal(typeof (await settlementOf(subject, "work")), "string");
  },

  async "goes on after a cancel"(subject) {
    subject.script = () => undefined;
    const token = await subject.troupe.tell(name, "hang", { conversation: "one" });
    await flush();
    await subject.troupe.cancel(name, token);
    subject.script = undefined;
    assert.equal(typeof (await settlementOf(subject, "work")), "string");
  },

  async "leaves no agents behind from one request to the next"({ troupe }) {
    const agentsAfter = async (requests: number) => {
      for (let left = requests; left > 0; left--) await troupe.ask(name, "again");
      return (await troupe.status(name)).agents.length;
    };
    const warmedUp = await agentsAfter(20);
    assert.ok((await agentsAfter(20)) <= warmedUp, "the number of agents keeps growing");
  },
};

/** Returns the tests that every strategy must pass. The strategy must settle requests without needing a `notify`. */
export function strategyConformance({ ensemble, answer = (prompt) => prompt }: StrategyUnderTest): ConformanceCase[] {
  return casesOf(checks, async (check) => {
    const faults: string[] = [];
    const backend = scriptedBackend((call) => (subject.script ? subject.script(call) : answer(call.text, call.agent)));
    const spec = ensemble({ backend });
    const watched = isStrategy(spec.strategy) ? { ...spec, strategy: watchPurity(spec.strategy, faults) } : spec;
    const troupe = await createTroupe({ ensembles: { [name]: watched } });
    const subject: Subject = { troupe, backend, faults };
    await check(subject).finally(() => troupe.close());
  });
}

/** Runs each handler twice on the same input and compares the results, since a handler may run again after a crash. */
function watchPurity(strategy: AnyStrategy, faults: string[]): AnyStrategy {
  function watched<Scope extends { state?: unknown; shared: unknown }, Result extends object>(
    handle: (scope: Scope) => Result,
  ) {
    return (scope: Scope): Result => {
      const input = () => JSON.stringify([scope.state, scope.shared]);
      const before = input();
      const result = handle(scope);
      try {
        cloneJson({ ...result, ops: undefined }, "the step");
        assert.equal(input(), before, "it changes its state in place; return the new state instead");
        assert.equal(JSON.stringify(handle(scope)), JSON.stringify(result), "it answers the same message in two ways");
      } catch (fault) {
        faults.push(String(fault));
      }
      return result;
    };
  }
  return {
    ...strategy,
    onRequest: watched(strategy.onRequest.bind(strategy)),
    onResponse: watched(strategy.onResponse.bind(strategy)),
  };
}
