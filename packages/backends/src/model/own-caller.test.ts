import { AsyncLocalStorage } from "node:async_hooks";
import { createTroupe, defineBackend, defineTool } from "troupe";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { fail, provider } from "../../test/provider/server.ts";

const delegating = (backend, before) => ({ ...backend, run: (turn) => before().then(() => backend.run(turn)) });

// Each is a way for a user's code to run inside the turn of a built-in backend.
const ways = {
  "a tool": async (askAgain) => {
    const server = await provider({ calls: [{ name: "again", arguments: "{}" }] }, "Done");
    const tool = defineTool({ name: "again", description: "Asks.", input: z.object({}), run: askAgain });
    return { agent: server.member("chat", { tools: [tool] }) };
  },
  "a fetch": async (askAgain) => ({
    agent: (await provider("Hi")).member("chat", { fetch: (...args) => askAgain().then(() => fetch(...args)) }),
  }),
  "a fallback": async (askAgain) => {
    const run = (turn) => askAgain().then((text) => turn.emit({ type: "result", text }));
    const fallback = { backend: defineBackend({ name: "own", run }) };
    return { agent: (await provider(fail(500))).member("chat", { maxRetries: 0, fallback }) };
  },
  "a wrapper": async (askAgain) => ({
    agent: { backend: "echo" },
    options: { wrapBackend: (backend) => delegating(backend, askAgain) },
  }),
  "a refinement of the output": async (askAgain) => ({
    agent: (await provider('{"n":1}')).member("chat"),
    request: { output: z.object({ n: z.number() }).refine(askAgain) },
  }),
};

test.each(Object.keys(ways))("an ask of its own ensemble from %s is refused, and does not hang", async (way) => {
  const refusals = [];
  const askAgain = () => troupe.ask("a", "again").catch(({ message }) => String(refusals.push(message)));
  const { agent, options, request } = await ways[way](askAgain);
  const troupe = await createTroupe({ ensembles: { a: { agent } } }, { env: {}, ...options });
  onTestFinished(() => troupe.close());
  await troupe.ask("a", "Hi", request);
  expect(refusals[0]).toContain("is itself waiting for it");
});

test("a member that runs no code of the user's leaves async context tracking off", async () => {
  const run = vi.spyOn(AsyncLocalStorage.prototype, "run");
  onTestFinished(() => run.mockRestore());
  const troupe = await createTroupe(
    { ensembles: { a: { agent: (await provider("Hi")).member("chat") } } },
    { env: {} },
  );
  onTestFinished(() => troupe.close());
  troupe.on("request.settled", () => {});
  expect((await troupe.ask("a", "Hi")).text).toBe("Hi");
  expect(run).not.toHaveBeenCalled();
});
