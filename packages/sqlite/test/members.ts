import { scriptedBackend } from "troupe/testing";
import { expect } from "vitest";
import { usd } from "../../core/test/stage.ts";

export const answer = ({ agent, text }) => ({
  text: `${agent}(${text})`,
  usage: { inputTokens: 10 },
  cost: usd("0.1"),
});
export const answering = () => scriptedBackend(answer);
export const stuckAt = (where) =>
  scriptedBackend((call) => (call.agent === where || call.text === where ? undefined : answer(call)));
export const solo = (backend, more) => ({ s: { agent: { backend, ...more } } });
export const until = (holds) => expect.poll(holds, { interval: 2, timeout: 30_000 }).toBeTruthy();
export const reached = (backend, agent) =>
  until(() => backend.calls.some((call) => call.agent === agent || call.text === agent));
