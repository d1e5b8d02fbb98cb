import { existsSync, readFileSync } from "node:fs";
import { defineBackend } from "troupe";
import { describe, expect, test, vi } from "vitest";
import { lives } from "../../../sqlite/test/lives.ts";
import { until } from "../../../sqlite/test/members.ts";
import { fail, key, provider } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const hang = () => undefined;
const story = ({ text }) => text.match(/(Question|Answer)-\d|paid/g);
const output = { shape: { year: "integer" } };

/** Troupes on one store, whose ensemble "a" is the given member. */
function stored(ending = "crash") {
  const life = lives();
  const troupes = [];
  return {
    async start(agent, env = {}) {
      if (troupes.length > 0) await (ending === "crash" ? life.crash() : troupes.at(-1).close());
      troupes.push(await life.start({ a: { agent } }, { env }));
      return troupes.at(-1);
    },
    bytes: () => [life.path, `${life.path}-wal`].map((path) => existsSync(path) && readFileSync(path, "latin1")).join(),
  };
}

describe.each(dialects.flatMap((dialect) => ["crash", "close"].map((ending) => [dialect, ending])))(
  "%s, after a %s",
  (dialect, ending) => {
    test("a tool conversation goes on from its last call, and the next turn sees it once", async () => {
      const { start } = stored(ending);
      const calls = [{ name: "pay" }, { name: "wait" }];
      const server = await provider("Answer-1", { reasoning: "Hm.", calls }, hang, "Answer-2", "Answer-3");
      const pay = vi.fn(() => "paid");
      const wait = vi.fn(() => "waited").mockReturnValueOnce(new Promise(() => {}));
      const tools = [
        { name: "pay", run: pay },
        { name: "wait", run: wait },
      ];
      const member = server.member(dialect, { tools, storeResponses: dialect === "anthropic" ? undefined : false });
      const first = await start(member);
      await first.ask("a", "Question-1");
      const seen = [];
      first.on("turn.event", ({ event }) => seen.push(event.type));
      const token = await first.tell("a", "Question-2");
      await until(() => seen.includes("tool_result"));
      await start(member);
      await until(() => server.requests.length === 3);

      const last = await start(member);
      const reply = await last.wait("a", token);
      expect(reply).toMatchObject({ text: "Answer-2", usage: { inputTokens: 20, outputTokens: 10 } });
      expect(server.bodies[3]).toEqual(server.bodies[2]);
      expect([pay.mock.calls.length, wait.mock.calls.length]).toEqual([1, 2]);
      expect(wait.mock.calls[1][1].callId).toBe(wait.mock.calls[0][1].callId);
      await last.ask("a", "Question-3");
      expect(story(server.requests[4]).join()).toBe("Question-1,Answer-1,Question-2,paid,Answer-2,Question-3");
      expect((await last.status("a")).usage.inputTokens).toBe(40);
    });

    test("an approval still waits, and once given is not asked for again", async () => {
      const { start } = stored(ending);
      const server = await provider({ calls: [{ name: "pay" }] }, hang, "Done.");
      const run = vi.fn(() => "paid");
      const member = server.member(dialect, { tools: [{ name: "pay", run, needsApproval: true }] });
      const first = await start(member);
      const token = await first.tell("a", "Pay.");
      await until(async () => (await first.approvals()).length);
      const [asked] = await first.approvals();

      const second = await start(member);
      expect(await second.approvals()).toEqual([asked]);
      await second.decide(asked.id, { approve: true });
      await until(() => server.requests.length === 2);

      const last = await start(member);
      expect((await last.wait("a", token)).text).toBe("Done.");
      expect([server.requests.length, run.mock.calls.length]).toEqual([3, 1]);
    });

    test("a repair goes on without asking for the rejected answer again", async () => {
      const { start } = stored(ending);
      const server = await provider("In 1962.", hang, '{"year":1962}');
      const token = await (await start(server.member(dialect))).tell("a", "When?", { output });
      await until(() => server.requests.length === 2);
      const reply = await (await start(server.member(dialect))).wait("a", token);
      expect(reply).toMatchObject({ parsed: { year: 1962 }, usage: { inputTokens: 20 } });
      expect(server.bodies.slice(2)).toEqual([server.bodies[1]]);
    });

    test("a fallback goes on where it was, and no key is stored", async () => {
      const { start, bytes } = stored(ending);
      const primary = await provider({ text: `It is ${key}`, calls: [{ name: "pay" }] }, fail(401, `Not ${key}!`));
      const spare = await provider({ calls: [{ name: "pay" }] }, hang, "Done.");
      const run = vi.fn(() => "paid");
      const fallback = spare.member("chat", { apiKey: "spare-secret", headers: { "x-token": "header-secret" } });
      const member = primary.member(dialect, { tools: [{ name: "pay", run }], fallback });
      const token = await (await start(member)).tell("a", "Pay twice.");
      await until(() => spare.requests.length === 2);
      expect(bytes()).toContain("Not [redacted]!");

      const reply = await (await start(member)).wait("a", token);
      expect(reply).toMatchObject({ text: "Done.", usage: { inputTokens: 30 } });
      expect([primary.requests.length, run.mock.calls.length]).toEqual([2, 2]);
      expect(spare.bodies.slice(2)).toEqual([spare.bodies[1]]);
      expect(bytes().match(/sk-test|-secret/)).toBeNull();
    });
  },
);

test.each(["appears", "is gone"])("no tool runs twice when the primary's key %s after a crash", async (change) => {
  const { start } = stored();
  const server = await provider((_, { text }) =>
    !text.includes("paid") ? { calls: [{ name: "pay" }] } : server.requests.length === 2 ? hang() : "Done.",
  );
  const run = vi.fn(() => "paid");
  const tools = [{ name: "pay", run }];
  const member = { model: "gpt-5", fetch: server.detour(), tools, fallback: server.member("chat") };
  const envs = change === "appears" ? [{}, { OPENAI_API_KEY: key }] : [{ OPENAI_API_KEY: key }, {}];
  const token = await (await start(member, envs[0])).tell("a", "Pay.");
  await until(() => server.requests.length === 2);
  expect((await (await start(member, envs[1])).wait("a", token)).text).toBe("Done.");
  expect([run.mock.calls.length, server.requests.length]).toEqual([1, 3]);
});

describe("a stored conversation outlives a change of fallbacks", () => {
  /** Answers with all that its own session holds. */
  const remembering = (name) =>
    defineBackend({
      name,
      run({ session = [], messages, text, checkpoint, emit }) {
        const heard = [...session, ...messages.map(({ content }) => content[0].text ?? content), text];
        checkpoint(heard);
        emit({ type: "result", text: `${name}: ${heard}` });
      },
    });

  test.each(["model", "script"])("of a model, with a %s as its fallback", async (kind) => {
    const { start } = stored();
    const primary = await provider("Answer-1", fail(401), "Answer-3");
    const spare = await provider("Answer-2");
    const fallback = kind === "model" ? spare.member("anthropic") : { backend: "script", replies: ["Answer-2"] };
    await (await start(primary.member("chat"))).ask("a", "Question-1");
    await (await start(primary.member("chat", { fallback }))).ask("a", "Question-2");
    await (await start(primary.member("chat"))).ask("a", "Question-3");
    expect(story(primary.requests[2]).join()).toBe("Question-1,Answer-1,Question-2,Answer-2,Question-3");
  });

  test("of a backend with its own session", async () => {
    const { start } = stored();
    const backend = remembering("own");
    await (await start({ backend })).ask("a", "1");
    await (await start({ backend, fallback: { backend: "echo" } })).ask("a", "2");
    expect((await (await start({ backend })).ask("a", "3")).text).toBe("own: 1,2,3");
  });

  test("and a new fallback is not given the session of the one that it replaced", async () => {
    const { start } = stored();
    const primary = await provider(fail(401));
    const member = (name) => primary.member("chat", { fallback: { backend: remembering(name) } });
    await (await start(member("old"))).ask("a", "1");
    expect((await (await start(member("new"))).ask("a", "2")).text).toBe("new: 1,old: 1,2");
  });
});
