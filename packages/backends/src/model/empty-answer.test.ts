import { describe, expect, test } from "vitest";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects } from "../../test/provider/streams.ts";

describe.each(dialects)("%s", (dialect) => {
  test.each([
    ["no text", { text: "" }],
    ["white space", { text: " \n" }],
    ["reasoning only", { reasoning: "Hmm." }],
    ["tagged thinking only", { text: "<think>hmm</think>\n" }],
    ["[DONE] alone", stream(["[DONE]"])],
  ])("%s is tried again", async (_, empty) => {
    const server = await provider(empty, "Paris");
    const { of, reply } = await (await troupeOf(server.member(dialect))).run();
    expect([
      reply.text,
      of("text")
        .map(({ text }) => text)
        .join(""),
    ]).toEqual(["Paris", "Paris"]);
    expect(server.bodies[1]).toEqual(server.bodies[0]);
  });

  test("an answer that stays empty fails without a status, is paid for, and runs no tool again", async () => {
    let runs = 0;
    const tools = [{ name: "pay", description: "Pays.", run: () => ++runs }];
    const server = await provider({ calls: [{ name: "pay" }] }, { text: "" });
    const error = await (await troupeOf(server.member(dialect, { tools }))).failure();
    expect(error).toMatchObject({ code: "provider_error", retryable: true, partial: { usage: { outputTokens: 20 } } });
    expect(error.message).toMatch(/empty answer.*have run/);
    expect([error.status, runs]).toEqual([undefined, 1]);
  });

  test("the fallback answers in place of an empty answer", async () => {
    const [empty, other] = [await provider({ text: "" }), await provider("Paris")];
    const { ask } = await troupeOf(empty.member(dialect, { fallback: [other.member("chat")] }));
    expect((await ask()).text).toBe("Paris");
  });
});

const ended = (fields) => stream([{ choices: [{ delta: {}, finish_reason: "stop", ...fields }] }]);
const whole = (body) => stream(JSON.stringify(body));

test.each([
  ["chat", { text: "" }, { stop: ["\n"] }],
  ["responses", { text: "" }, { stop: "END" }],
  ["chat", ended({ stop_reason: "END" }), undefined],
  ["chat", ended({ matched_stop: "END" }), undefined],
  ["anthropic", whole({ content: [], stop_reason: "stop_sequence" }), undefined],
])("an empty answer at a stop sequence is the reply (%s, %#)", async (dialect, step, extra) => {
  const server = await provider(step, "Again.");
  server.settings.strict = false;
  expect((await (await troupeOf(server.member(dialect, { extra }))).ask()).text).toBe("");
});

test.each([
  ["chat", ended({ matched_stop: 151645 }), undefined],
  ["chat", stream(["[DONE]"]), { stop: ["\n"] }],
  ["anthropic", { text: "" }, { stop_sequences: ["END"] }],
])("an empty answer that reached no stop sequence is tried again (%s, %#)", async (dialect, step, extra) => {
  const server = await provider(step, "Again.");
  expect((await (await troupeOf(server.member(dialect, { extra }))).ask()).text).toBe("Again.");
});

test.each([
  [
    "responses",
    whole({ status: "completed", output: [{ type: "image_generation_call", id: "ig_1", result: "AA==" }] }),
  ],
  ["chat", stream([chunk({ images: [{ type: "image_url" }] }, "stop")])],
])("an image without text is not made twice (%s)", async (dialect, step) => {
  const server = await provider(step, "Again.");
  const { ask, warnings } = await troupeOf(server.member(dialect));
  expect([(await ask()).text, warnings]).toEqual(["", [expect.stringContaining("wrote no text")]]);
});

test("an answer that was whole before a pause needs no more text", async () => {
  const paused = whole({ content: [{ type: "text", text: "Paris" }], stop_reason: "pause_turn" });
  const server = await provider(paused, { text: "" }, "Again.");
  expect((await (await troupeOf(server.member("anthropic"))).ask()).text).toBe("Paris");
});
