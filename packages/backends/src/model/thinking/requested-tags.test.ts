import { describe, expect, test } from "vitest";
import { provider, troupeOf } from "../../../test/provider/server.ts";
import { dialects } from "../../../test/provider/streams.ts";

describe.each(dialects)("%s", (dialect) => {
  test.each([
    ["reasoning", "Explain in <reasoning></reasoning>, then answer.", "Where?"],
    ["thinking", "Be brief.", "Where? Use thinking tags first."],
    ["thought", "Begin with an element named thought.", "Where?"],
  ])("a requested <%s> block stays in the stream, the reply and the history", async (name, instructions, prompt) => {
    const text = `<${name}>why</${name}>Paris`;
    const server = await provider(`<think>hmm</think>${text}`);
    const { run } = await troupeOf(server.member(dialect, { instructions }));
    for (const { of, reply } of [await run(prompt), await run("And now?")]) {
      const joined = (type) =>
        of(type)
          .map((event) => event.text)
          .join("");
      expect([joined("reasoning"), joined("text"), reply.text]).toEqual(["hmm", text, text]);
    }
    expect(server.requests[1].text).toContain(text);
  });
});

test("the word alone does not ask for the tag", async () => {
  const server = await provider("<thinking>hmm</thinking>Paris");
  const { ask } = await troupeOf(server.member("chat"));
  expect((await ask("I am thinking of a city.")).text).toBe("Paris");
});

test("the answer to a question about a closing tag stays whole", async () => {
  const text = "Cut here:\nsome thought\n</think>\nThe rest is the answer.";
  const { ask } = await troupeOf((await provider(text)).member("chat"));
  expect((await ask("Where does </think> go?")).text).toBe(text);
});
