import { setTimeout as sleep } from "node:timers/promises";
import { createTroupe } from "troupe";
import { manualClock } from "troupe/testing";
import { onTestFinished, vi } from "vitest";
import { provider } from "./provider/server.ts";

export const hang = () => undefined;

/** Providers on real sockets and a troupe on a manual clock, which moves only while no call is on its way. */
export function outageStage() {
  const clock = manualClock();
  const warnings = [];
  let onTheirWay = 0;

  /** A provider that says `answer` until the test sets its `fault`. A fault that returns false lets that call through. */
  async function flaky(answer = "Done.") {
    const state = { fault: undefined, failedCalls: 0 };
    const server = await provider((response, request) => {
      if (!state.fault || state.fault(response, request) === false) return answer;
      state.failedCalls++;
      if (state.fault === hang) onTheirWay--;
    });
    server.settings.strict = false;
    const counted = async (url, init) => {
      onTheirWay++;
      // A call that hangs has been counted off by the server, and ends by an abort.
      const response = await fetch(url, init);
      const text = await response.text();
      onTheirWay--;
      return new Response(text, response);
    };
    const member = (options = {}, dialect = "chat") =>
      server.member(dialect, { fetch: counted, price: { input: 0, output: 0 }, ...options });
    return Object.assign(state, { member, url: server.url, requests: server.requests, fetch: counted });
  }

  async function settle() {
    for (let quiet = 0, rounds = 0; quiet < 2 && rounds < 30_000; rounds++) {
      await vi.dynamicImportSettled();
      await (onTheirWay > 0 ? sleep(1) : clock.advance(0));
      quiet = onTheirWay > 0 ? 0 : quiet + 1;
    }
  }

  return {
    clock,
    warnings,
    flaky,
    async start(ensembles, config = {}) {
      const troupe = await createTroupe({ ensembles, ...config }, { env: {}, clock });
      troupe.on("warning", ({ message }) => warnings.push(message));
      onTestFinished(() => troupe.close());
      return troupe;
    },
    async pass(ms, stepMs = 250) {
      await settle();
      for (let left = ms; left > 0; left -= stepMs) {
        await clock.advance(Math.min(left, stepMs));
        await settle();
      }
    },
  };
}
