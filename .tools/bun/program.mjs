// Uses the built library under Bun. It never calls `process.exit`, so it ends only if `close` leaves nothing open.
import assert from "node:assert/strict";

const [library, url, proxy, stdioServer] = process.argv.slice(2);
assert.ok(process.versions.bun, "This is not Bun.");
const { createTroupe, listModels } = await import(library);

const member = { backend: "openai", api: "chat", model: "small", baseUrl: `${url}/v1`, maxRetries: 0 };
const add = { name: "add", input: { shape: { a: "number", b: "number" } }, run: ({ a, b }) => a + b };
const ensembles = {
  plain: { agent: member },
  moved: { agent: { ...member, baseUrl: `${url}/moved` } },
  adder: { agent: { ...member, tools: [add] } },
  overHttp: { agent: { ...member, tools: [{ mcp: { url: `${url}/mcp` } }] } },
  overStdio: { agent: { ...member, tools: [{ mcp: { command: process.execPath, args: [stdioServer] } }] } },
};

// The process has HTTP_PROXY set and an idle timeout of one second. A troupe with its own `env` must heed neither.
const troupe = await createTroupe({ ensembles }, { env: {} });
const textOf = async (...request) => (await troupe.ask(...request)).text;
assert.equal(await textOf("plain", "hi"), "Hello, Bun.");
assert.equal(await textOf("plain", "slow"), "Hello, Bun.");
assert.equal(await textOf("adder", "hi"), "The tool says 5");
assert.equal(await textOf("overHttp", "hi"), "The tool says 6");
assert.equal(await textOf("overStdio", "hi"), 'The tool says {"a":2,"b":3}');
await assert.rejects(troupe.ask("moved", "hi"), { status: 307 });

const deltas = [];
for await (const event of troupe.stream("plain", "hi")) if (event.type === "text") deltas.push(event.text);
assert.deepEqual(deltas, ["Hello, ", "Bun."]);

// This answer never ends, so its first delta shows that deltas are not held back, and `close` has a call to end.
const closeInMidStream = async () => {
  for await (const event of troupe.stream("plain", "hang")) if (event.type === "text") await troupe.close();
};
await assert.rejects(closeInMidStream, { code: "stopped" });

const providers = { local: { baseUrl: `${url}/v1` } };
assert.deepEqual(await listModels("local", undefined, { providers, env: {} }), ["large", "small"]);

for (const [env, expected] of [
  [{ HTTP_PROXY: proxy }, "Proxied."],
  [{ HTTP_PROXY: proxy, NO_PROXY: "127.0.0.1" }, "Hello, Bun."],
]) {
  const proxied = await createTroupe({ ensembles }, { env });
  assert.equal((await proxied.ask("plain", "hi")).text, expected);
  await proxied.close();
}

const onStore = () => createTroupe({ ensembles }, { env: {}, store: "library.db" });
const first = await onStore();
await first.ask("plain", "Remember this.");
await first.close();
const second = await onStore();
assert.match(JSON.stringify(await second.history("plain")), /Remember this\./);
await second.close();
console.log("done");
