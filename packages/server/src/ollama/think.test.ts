import { Ollama } from "ollama";
import { defineBackend } from "troupe";
import { expect, test } from "vitest";
import { provider } from "../../../backends/test/provider/server.ts";
import { all, user } from "../../test/compatible.ts";
import { served } from "../../test/served.ts";

/** A member that streams `text` a character at a time, after the given events. */
const member = (text, ...events) => ({
  backend: defineBackend({
    name: "writer",
    async run({ emit }) {
      for (const event of events) {
        emit(event);
        await new Promise(setImmediate);
      }
      for (const character of text) emit({ type: "text", text: character, final: true });
      emit({ type: "result", text });
    },
  }),
});
const reasoning = (text) => ({ type: "reasoning", text });
const joined = (chunks, field) => chunks.map((chunk) => chunk[field] ?? "").join("");

async function clientOf(ensemble) {
  return new Ollama({ host: (await served({ ensembles: { m: ensemble } })).url });
}

/** The content and the thinking, from chat and from generate, plain and streamed. */
async function answersOf(ensemble, fields) {
  const ollama = await clientOf(ensemble);
  const chat = { model: "m", messages: [user("Where?")], ...fields };
  const generate = { model: "m", prompt: "Where?", ...fields };
  const chats = [[await ollama.chat({ ...chat })], await all(ollama.chat({ ...chat, stream: true }))];
  const generated = [
    [await ollama.generate({ ...generate })],
    await all(ollama.generate({ ...generate, stream: true })),
  ];
  return [
    ...chats
      .map((chunks) => chunks.map(({ message }) => message))
      .map((parts) => [joined(parts, "content"), joined(parts, "thinking")]),
    ...generated.map((chunks) => [joined(chunks, "response"), joined(chunks, "thinking")]),
  ];
}
const everywhere = (content, thinking) => Array(4).fill([content, thinking]);

test.each([
  ["reasoning events", member("Paris", reasoning("h"), reasoning("mm"))],
  ["tags", member("\n<think>hmm</think>\n\nParis")],
  ["a closing tag alone", { backend: "script", replies: ["hmm</think>Paris"] }],
  ["tags in a script", { backend: "script", replies: ["<think>hmm</think>Paris"] }],
])("think decides whether %s fill thinking, and content never holds them", async (_, agent) => {
  expect(await answersOf({ agent }, { think: true })).toEqual(everywhere("Paris", "hmm"));
  for (const think of [false, undefined])
    expect(await answersOf({ agent }, { think })).toEqual(everywhere("Paris", ""));
});

test.each([
  "Use `<think>` tags.",
  "```\n<think>a</think>\n```",
  "Models write <think>this</think> first.",
  "a < b, [1] <i",
  "[1]",
])("%j stays whole", async (text) =>
  expect(await answersOf({ agent: member(text) }, { think: true })).toEqual(everywhere(text, "")),
);

test("a stop sequence in the thought does not end the answer", async () => {
  const fields = { think: true, options: { stop: ["."] } };
  const agent = member("<think>Hm. So</think>Paris. More");
  expect(await answersOf({ agent }, fields)).toEqual(everywhere("Paris", "Hm. So"));
});

test("members that think at once are given one after another", async () => {
  const agents = ["a", "b"].map((name) => member("ANSWER: Paris", reasoning(`${name}1 `), reasoning(`${name}2`)));
  expect(await answersOf({ strategy: "consensus", agents }, { think: true })).toEqual(
    everywhere("Paris", "a1 a2\n\nb1 b2"),
  );
});

test("a plain answer leaves out withdrawn reasoning, and the thought before a closing tag alone is thinking", async () => {
  const ollama = await clientOf({
    agent: member("so</think>Paris", reasoning("lost"), { type: "discard" }, reasoning("hmm")),
  });
  const { message } = await ollama.chat({ model: "m", messages: [user("Where?")], think: true });
  expect(message).toEqual({ role: "assistant", content: "Paris", thinking: "hmm\n\nso" });
});

test("a model's tagged thought fills thinking", async () => {
  const upstream = await provider(...Array(4).fill("<think>hmm</think>Paris"));
  expect(await answersOf({ agent: upstream.member("chat") }, { think: true })).toEqual(everywhere("Paris", "hmm"));
});

/** The content of two streamed chats in a row, with a model that is not known and always writes `text`. */
async function streamedTwice(text, options = {}) {
  const ollama = await clientOf({ agent: (await provider(text)).member("chat", { model: "local", ...options }) });
  const content = async () => {
    const chunks = await all(ollama.chat({ model: "m", messages: [user("Where?")], stream: true }));
    return chunks.map(({ message }) => message.content).join("");
  };
  return [await content(), await content()];
}

test.each(["hmm", "Okay, the user wants a capital.\n"])(
  "thought that opens as %j never reaches content",
  async (thought) => {
    expect(await streamedTwice(`${thought}</think>Paris`)).toEqual(["Paris", "Paris"]);
  },
);

test("thought that looked like an answer does not fail the stream, and is held back the next time", async () => {
  const text = "France has one capital.</think>Paris";
  expect(await streamedTwice(text)).toEqual([text, "Paris"]);
});

test.each(["Okay, it is Paris.", "<reasoning>why</reasoning>Paris"])("a model's %j stays whole", async (text) => {
  expect(await streamedTwice(text, { instructions: "You may use <reasoning>." })).toEqual([text, text]);
});
