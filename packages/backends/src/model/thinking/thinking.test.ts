import fc from "fast-check";
import { textDeltas } from "troupe";
import { describe, expect, test } from "vitest";
import { provider, stream, troupeOf } from "../../../test/provider/server.ts";
import { chunk, dialects } from "../../../test/provider/streams.ts";
import { thinkingTags } from "./tags.ts";

const joined = (events, type) =>
  events
    .filter((event) => event.type === type)
    .map(({ text }) => text)
    .join("");
const kept = (events) => events.slice(events.findLastIndex(({ type }) => type === "discard") + 1);

const textEvents = {
  chat: (content) => chunk({ content }),
  responses: (delta) => ({ type: "response.output_text.delta", output_index: 0, delta }),
  anthropic: (text) => ({ type: "content_block_delta", index: 0, delta: { type: "text_delta", text } }),
};
const isTextDelta = (event) =>
  event.choices?.[0]?.delta.content ||
  event.type === "response.output_text.delta" ||
  event.delta?.type === "text_delta";

/** Streams the text in pieces of these sizes, over and over. */
const inPieces = (text, sizes) => (response, request) => {
  const pieces = [];
  for (let at = 0; at < text.length; at += pieces.at(-1).length) {
    pieces.push(text.slice(at, at + sizes[pieces.length % sizes.length]));
  }
  const events = request.events({ text });
  const rest = events.filter((event) => !isTextDelta(event));
  stream(rest.toSpliced(events.findIndex(isTextDelta), 0, ...pieces.map(textEvents[request.dialect])))(response);
};

const tagged = [
  ...thinkingTags.map(({ open, close }) => [`${open}hmm${close}Paris`, "hmm", "Paris"]),
  ["\n <think>\nhmm\n</think>\n\nParis", "hmm\n", "Paris"],
  ["<think></think>Paris", "", "Paris"],
  ["<think>\n\n</think>\n\nParis", "", "Paris"],
  ["<think>a</think>\n<thought>b</thought> Paris", "a\n\nb", "Paris"],
  ["<think> is it Paris? </think> Paris", "is it Paris? ", "Paris"],
  ["<think>a < b, and `</think>` ends me</think>Paris", "a < b, and `</think>` ends me", "Paris"],
  ['<think>say "x"</think>"x"', 'say "x"', '"x"'],
  ["<think>hmm</think>Write <think>a</think> first.", "hmm", "Write <think>a</think> first."],
  ["<think>hmm</think>\n\n    return 1", "hmm", "    return 1"],
  ["<think>hmm</think><", "hmm", "<"],
];
const prefilled = [
  ["hmm</think>Paris", "hmm", "Paris"],
  ["It's the user's \"capital\".\n</think>\n\nParis", "It's the user's \"capital\".\n", "Paris"],
  ["Let me see. </think> Paris", "Let me see. ", "Paris"],
  ["</think>Paris", "", "Paris"],
  ["hmm[/THINK]Paris", "hmm", "Paris"],
  ["好的。</think>巴黎", "好的。", "巴黎"],
];
const honest = [
  "<think> tags are how some models mark their reasoning.",
  "<think> tags open a block, and </think> closes it.",
  "<think> and </think> are tags.",
  "<think> blocks look like <think>hmm</think>Paris",
  "<think>...</think> is what R1 writes.",
  "`<think>hmm</think>` is a block.",
  "Models write <think>hmm</think>Paris",
  "Close it with </think> and go on.",
  "The closing tag is </think>.",
  "The closing tag is </think>",
  "The tag is:\n</think>",
  "</think> closes the block.",
  "</think>",
  'It wrote "hmm</think>Paris" to me.',
  "Use `a</think>b` or text.split('</think>')[1]",
  "Like this\n```\nhmm\n</think>\nParis\n```",
  '{"raw":"hmm</think>Paris"}',
  "请使用</think>标签结束。",
  '<doc><thought id="1">a</thought>b</doc>',
  "<thinker>Plato</thinker>",
  "\n\n  Paris ",
  "<thi",
  "Use re.sub(r'.*</think>', '', s)",
  "The closing tag is\n</think>\nand nothing else.",
  "The closing tag is **</think>**.",
  "Use <code></think></code> here",
  "| tag | use |\n|</think>|end|",
].map((text) => [text, "", text]);

describe.each(dialects)("%s", (dialect) => {
  test("thinking and answer come apart the same way however the text is chunked", async () => {
    let step: unknown;
    const server = await provider((response, request) => step(response, request));
    server.settings.strict = false;
    const { run } = await troupeOf(server.member(dialect));
    const random = fc.sample(fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 }), { seed: 15, numRuns: 3 });
    for (const row of [...tagged, ...honest, ...prefilled]) {
      const [text, thinking, answer] = row;
      for (const sizes of [[1], [1000], ...random]) {
        step = inPieces(text, sizes);
        const { events, of, reply } = await run("Hi", { ephemeral: true });
        const seen = [joined(kept(events), "reasoning"), joined(kept(events), "text"), reply?.text];
        expect(seen, `${text} in ${sizes}`).toEqual([thinking, answer, answer]);
        if (!prefilled.includes(row)) expect(of("discard"), `${text} in ${sizes}`).toEqual([]);
      }
    }
  });

  test.each(["<think>hmm</think>Paris", "hmm</think>Paris"])("history holds the answer of %s only", async (text) => {
    const server = await provider({ text, reasoning: "Signed." }, "Next.");
    const { ask } = await troupeOf(server.member(dialect, dialect === "responses" ? { storeResponses: true } : {}));
    await ask();
    await ask();
    expect(server.requests[1].text).toContain('"Paris"');
    expect(server.requests[1].text).not.toMatch(/hmm|previous_response_id/);
  });

  test("thinking before a tool call stays out of the text and the history", async () => {
    const server = await provider({ text: "<think>hmm</think>Looking.", calls: [{ name: "look" }] }, "Paris");
    const { events } = await (await troupeOf(server.member(dialect))).run();
    expect([joined(events, "reasoning"), joined(events, "text")]).toEqual(["hmm", "Looking.Paris"]);
    expect(server.requests[1].text).toContain('"Looking."');
  });

  test.each(["<think>", ""])("structured output ignores JSON in thinking that opens with %j", async (open) => {
    const server = await provider(`${open}{"city":"Rome"}?</think>{"city":"Paris"}`);
    const { run } = await troupeOf(server.member(dialect));
    const { events, reply } = await run("Hi", { output: { shape: { city: "string" } } });
    const partials = kept(events).filter(({ type }) => type === "partial");
    expect(reply.parsed).toEqual({ city: "Paris" });
    expect(partials.at(-1).value).toEqual({ city: "Paris" });
    expect(JSON.stringify(partials)).not.toContain('"R');
  });

  test("a block that is never closed is not the answer", async () => {
    const cut = { text: "<think>VERDICT: approve", cut: true };
    const server = await provider(cut, cut, { text: cut.text });
    expect((await (await troupeOf(server.member(dialect))).failure()).code).toBe("truncated");
    const { ask, failure } = await troupeOf(server.member(dialect, { allowTruncated: true }));
    expect(await ask()).toMatchObject({ text: "", stopReason: "max_tokens" });
    expect((await failure()).message).toMatch(/empty answer/);
  });

  test("a model that leaves out the opening tag is held back from then on, until it stops doing so", async () => {
    const lone = "Let me think it over.</think>Paris is the capital of France.";
    const server = await provider(lone, lone, "Plain words, and more.");
    const { run } = await troupeOf(server.member(dialect));
    expect((await run()).of("discard")).toHaveLength(1);
    const { events, of } = await run();
    expect([of("discard"), joined(events, "text")]).toEqual([[], "Paris is the capital of France."]);
    expect(of("text").length).toBeGreaterThan(1);
    const deltas = [];
    for (let n = 0; n < 4; n++) deltas.push((await run()).of("text").length);
    expect(deltas).toEqual([1, 1, 1, 4]);
  });
});

test("a model that is known to leave out the opening tag is held back from its first answer", async () => {
  const server = await provider("Let me think it over.</think>Paris");
  const { troupe } = await troupeOf(server.member("chat", { model: "Qwen/QwQ-32B" }));
  let text = "";
  for await (const piece of textDeltas(troupe.stream("a", "Hi"))) text += piece;
  expect(text).toBe("Paris");
});

test("citations point into the answer", async () => {
  const cite = (url, start_index, end_index) => ({
    type: "url_citation",
    url_citation: { url, start_index, end_index },
  });
  const annotations = [cite("https://a.example", 7, 10), cite("https://b.example", 18, 23)];
  const server = await provider(stream([chunk({ content: "<think>hmm</think>Paris", annotations }, "stop")]));
  const { citations } = await (await troupeOf(server.member("chat"))).ask();
  expect(citations).toEqual([{ url: "https://a.example" }, { url: "https://b.example", start: 0, end: 5 }]);
});

test("a response without deltas is split too", async () => {
  const content = [{ type: "output_text", text: "<think>hmm</think>Paris" }];
  const server = await provider(
    stream(JSON.stringify({ status: "completed", output: [{ type: "message", content }] })),
  );
  const { events, reply } = await (await troupeOf(server.member("responses"))).run();
  expect([joined(events, "reasoning"), joined(events, "text"), reply.text]).toEqual(["hmm", "Paris", "Paris"]);
});
