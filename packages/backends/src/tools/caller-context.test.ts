import { AsyncLocalStorage } from "node:async_hooks";
import { createTroupe, defineTool } from "troupe";
import { expect, onTestFinished, test } from "vitest";
import { calling, troupeWithTools } from "../../test/calling-model.ts";
import { fail, provider } from "../../test/provider/server.ts";

const user = new AsyncLocalStorage<string>();
const users = ["ann", "bob", "cy"];

test("a tool and its guard see their own caller, not the one ahead or the one who approves", async () => {
  const guarded = [];
  const whoami = defineTool({
    name: "whoami",
    input: { shape: {} },
    needsApproval: () => guarded.push(user.getStore()) > 0,
    run: () => String(user.getStore()),
  });
  const { troupe, results } = await troupeWithTools([whoami]);
  troupe.on("approval.requested", ({ id }) => user.run("admin", () => troupe.decide(id, { approve: true })));
  expect((await Promise.all(users.map((name) => user.run(name, () => results(["whoami"]))))).flat()).toEqual(users);
  expect(guarded).toEqual(users);
});

test("fetch and a key function see their own caller after a provider's limit and a retry", async () => {
  const { member } = await provider(fail(503, undefined, { "retry-after-ms": "1" }), "Hi");
  const { baseUrl, model } = member("chat");
  const seen = [];
  const noting = (url, init) => {
    const asker = JSON.parse(init.body).messages.at(-1).content;
    seen.push([asker, user.getStore(), new Headers(init.headers).get("authorization")]);
    return fetch(url, init);
  };
  const providers = { own: { baseUrl, api: "chat", concurrency: 1, apiKey: () => `key-of-${user.getStore()}` } };
  const a = { strategy: "pool", size: 2, agent: { model: `own:${model}`, fetch: noting } };
  const troupe = await createTroupe({ providers, ensembles: { a } }, { env: {} });
  onTestFinished(() => troupe.close());
  await Promise.all(users.map((name) => user.run(name, () => troupe.ask("a", name))));
  expect(seen).toHaveLength(4);
  expect(seen).toEqual(seen.map(([asker]) => [asker, asker, `Bearer key-of-${asker}`]));
});

test("an ensemble that is called as a tool sees the outer caller", async () => {
  const expert = { agent: { backend: "echo", transform: () => String(user.getStore()) }, limits: { maxRunning: 1 } };
  const { troupe } = await troupeWithTools([{ ensemble: "expert" }], { ensembles: { expert } });
  const ask = (conversation) => troupe.ask("x", calling(["expert", { prompt: "Who?" }]), { conversation });
  const replies = await Promise.all(users.map((name) => user.run(name, () => ask(name))));
  expect(replies.flatMap(({ text }) => JSON.parse(text))).toEqual(users);
});
