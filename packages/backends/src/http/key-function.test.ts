import { createTroupe, listModels, loadConfig } from "troupe";
import { expect, onTestFinished, test } from "vitest";
import { project } from "../../../troupe/test/project.ts";
import { fail, listen, provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const keyOf = ({ headers }) => headers["x-api-key"] ?? headers.authorization.replace("Bearer ", "");
const tokens = () => {
  let count = 0;
  return async () => `entra-token-0123456789-${++count}-end`;
};

test.each(dialects)("%s: the function is asked for each HTTP call, retries included", async (dialect) => {
  const server = await provider(fail(503), "One.", "Two.");
  const { ask } = await troupeOf(server.member(dialect, { apiKey: tokens() }));
  await ask();
  await ask();
  expect(server.requests.map(keyOf)).toEqual([1, 2, 3].map((n) => `entra-token-0123456789-${n}-end`));
});

test("a provider's function serves its members and its list of models, and no member with its own URL", async () => {
  const server = await provider("Hello.");
  const providers = { openai: { baseUrl: `${server.url}/v1`, apiKey: () => "from-the-provider" } };
  await (await troupeOf({ model: "gpt-6-luna" }, { providers })).ask();
  await (await troupeOf({ model: "gpt-6-luna", baseUrl: server.url }, { providers })).ask();
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual(["Bearer from-the-provider", undefined]);

  const { url } = await listen((request, response) =>
    response.end(JSON.stringify({ data: [{ id: `${keyOf(request).length}` }] })),
  );
  expect(
    await listModels("lab", undefined, { providers: { lab: { baseUrl: url, apiKey: () => "12345" } }, env: {} }),
  ).toEqual(["5"]);
});

test("each of many calls at once has its own key redacted, in errors and in answers", async () => {
  const held = [];
  const server = await provider(async (response, request) => {
    await new Promise((release) => held.push(release) === 20 && held.map((one) => one()));
    const text = `You sent ${keyOf(request)}.`;
    return request.text.includes("Fail") ? fail(401, { error: { message: text } })(response, request) : text;
  });
  const { run } = await troupeOf(server.member("chat", { apiKey: tokens() }));
  const runs = await Promise.all(
    Array.from({ length: 20 }, (_, at) => run(at % 2 ? "Fail" : "Hi", { ephemeral: true })),
  );
  for (const { reply, error, of } of runs) {
    expect(reply?.text ?? error.message).toContain("You sent [redacted]");
    expect(
      of("text")
        .map(({ text }) => text)
        .join(""),
    ).not.toContain("0123456789");
  }
});

test.each([
  [() => Promise.reject(new Error("The vault is sealed.")), "threw: The vault is sealed."],
  [() => JSON.parse("{"), "threw"],
  [() => "", "did not return a key"],
  [async () => ({ token: "secret-value" }), "did not return a key"],
  [() => "secret-value\r\nx-evil: 1", "a character that HTTP does not allow"],
])("a function that gives no key is auth, and no call is made: %#", async (apiKey, said) => {
  const server = await provider("Hello.");
  const error = await (await troupeOf(server.member("chat", { apiKey }))).failure();
  expect([error.code, error.message, server.requests]).toEqual(["auth", expect.stringContaining(said), []]);
  expect(error.message).not.toContain("secret-value");
});

test("a YAML config names the function by its module", async () => {
  const server = await provider("Hello.");
  const path = project({
    "troupe.yaml": `providers: { lab: { baseUrl: "${server.url}/v1", apiKey: { module: ./key.mjs } } }\nensembles: { a: { agent: { model: "lab:m" } } }`,
    "key.mjs": 'export default async () => "from-a-module";',
  });
  const troupe = await createTroupe(await loadConfig(`${path}/troupe.yaml`, { env: {} }), { env: {} });
  onTestFinished(() => troupe.close());
  await troupe.ask("a", "Hi");
  expect(keyOf(server.requests[0])).toBe("from-a-module");
});
