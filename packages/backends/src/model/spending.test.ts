import { expect, test } from "vitest";
import { provider, troupeOf } from "../../test/provider/server.ts";
import { sse } from "../../test/provider/streams.ts";

const opening = (events) => sse(events({ text: "Half an answer", usage: { input: 1000, output: 50 } }).slice(0, 3));
// 1000 × $3 + 1 × $15, a million tokens.
const begun = { usage: { inputTokens: 1000, outputTokens: 1 }, cost: { total: "0.003015" } };

test("a call that is cut counts what the provider had reported", async () => {
  const server = await provider((response, { events }) => void response.end(opening(events)));
  const { failure } = await troupeOf(server.member("anthropic", { maxRetries: 0 }));
  expect(await failure()).toMatchObject({ code: "connection", partial: begun });
});

test.each([
  ["cancel", {}],
  ["interrupt", {}],
  ["cancel", { fallback: { backend: "echo" } }],
])("so does one that meets a %s in mid-stream (%j)", async (how, more) => {
  const server = await provider((response, { events }) => void response.write(opening(events)));
  const { troupe, failure } = await troupeOf(server.member("anthropic", more));
  troupe.on(
    "turn.event",
    ({ event }) =>
      event.type === "text" && setImmediate(() => troupe[how]("a", ...(how === "cancel" ? [event.token] : []))),
  );
  expect(await failure()).toMatchObject({ code: "cancelled", partial: begun });
  expect(await troupe.status("a")).toMatchObject(begun);
});
