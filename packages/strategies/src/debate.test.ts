import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { failure, stage } from "../../core/test/stage.ts";

async function debate(replies, options = {}, names = ["pro", "con"]) {
  const backend = scriptedBackend(replies);
  const judge = options.judge && { backend };
  const { troupe } = await stage({
    d: { strategy: "debate", agents: names.map((name) => ({ name, backend })), ...options, judge },
  });
  return { backend, troupe, ask: (more) => troupe.ask("d", "Tabs?", more) };
}

test("speakers alternate, and each is told the question and only what it has not heard", async () => {
  const { backend, ask } = await debate(["s1", "s2", "s3", "s4", "s5"], { turns: 5 }, ["a", "b", "c"]);
  const reply = await ask();
  expect(reply.text).toBe("a: s1\n\nb: s2\n\nc: s3\n\na: s4\n\nb: s5");
  expect(reply.details.converged).toBe(false);
  expect(backend.calls.map(({ text }) => text.match(/s\d/g) ?? [])).toEqual([
    [],
    ["s1"],
    ["s1", "s2"],
    ["s2", "s3"],
    ["s3", "s4"],
  ]);
  expect(backend.calls.every(({ text }) => text.includes("Tabs?"))).toBe(true);
  expect(backend.calls[3].history).toContain("s1");
});

test.each([
  ["Fair enough.\nAGREED", true],
  ["Spaces it is. **Agreed.**", true],
  ["AGREED", true],
  ["Spaces.\n✅ AGREED 🤝", true],
  ["Spaces. Agreed?", false],
  ["We have not agreed.", false],
  ["I DISAGREED", false],
  ["Agreed, but there is a catch", false],
])("with no converge, %j is agreement: %s", async (text, converged) => {
  const { backend, ask } = await debate(["open", text, "more"], { turns: 3 });
  expect((await ask()).details).toMatchObject({ converged, transcript: { length: converged ? 2 : 3 } });
  expect(backend.calls[1].text).toContain("AGREED");
});

test("quoting the instructions is not agreement", async () => {
  const { troupe } = await stage({ d: { strategy: "debate", agents: [{ backend: "echo" }, { backend: "echo" }] } });
  expect((await troupe.ask("d", "Tabs?")).details).toMatchObject({ converged: false, transcript: { length: 6 } });
});

test("among three, one yes is not enough", async () => {
  const { ask } = await debate(["open", "AGREED", "no", "AGREED", "AGREED", "unused"], {}, ["a", "b", "c"]);
  expect((await ask()).details.transcript).toHaveLength(5);
});

test("a phrase counts from turn 2, in any case, and not inside a word", async () => {
  const { ask } = await debate(["I agree", "I disagree", "Fine, I AGREE."], { converge: "agree" });
  expect((await ask()).details).toMatchObject({ converged: true, transcript: { length: 3 } });
});

test("a converge function that throws, or is async, fails that request alone", async () => {
  const converge = (text) => (text === "throw" ? text.no.such : text === "async" ? Promise.resolve(false) : true);
  const { ask } = await debate(["a", "throw", "a", "async", "a", "b"], { converge });
  expect((await failure(ask())).code).toBe("strategy_failed");
  expect((await failure(ask())).message).toContain("cannot be async");
  expect((await ask()).details.converged).toBe(true);
});

test("reply: last passes over a bare AGREED", async () => {
  const { ask } = await debate(["Use spaces.", "AGREED"], { reply: "last" });
  expect((await ask()).text).toBe("Use spaces.");
});

test("a judge reads it all and writes the reply", async () => {
  const { backend, ask } = await debate(["s1", "s2", "Spaces."], { turns: 2, judge: true });
  expect(await ask()).toMatchObject({ text: "Spaces.", details: { transcript: { length: 2 } } });
  expect(backend.calls[2].text).toMatch(/Tabs\?[\s\S]*pro: s1\n\ncon: s2/);
});

test("output is refused where no member writes the answer", async () => {
  const { ask } = await debate([]);
  expect((await failure(ask({ output: { shape: { a: "string" } } }))).message).toContain("No single member");
});

test("concurrent debates never hear each other, and in a named conversation they take turns", async () => {
  const backend = scriptedBackend(({ text }) => text.match(/topic\d/)[0]);
  const { troupe } = await stage({ d: { strategy: "debate", turns: 4, agents: [{ backend }, { backend }] } });
  await Promise.all(["topic1", "topic2"].map((topic) => troupe.ask("d", topic)));
  for (const { text, history } of backend.calls)
    expect(new Set([text, ...history].join().match(/topic\d/g)).size).toBe(1);
  await Promise.all(["topic3", "topic4"].map((topic) => troupe.ask("d", topic, { conversation: "ann" })));
  expect(
    backend.calls
      .slice(8)
      .map(({ text }) => text.match(/topic(\d)/)[1])
      .join(""),
  ).toBe("33334444");
});

test.each([
  [{ reply: "judge" }, "needs a judge"],
  [{ reply: "last", judge: true }, "never heard"],
])("%o is a config error", async (options, message) => {
  expect((await failure(debate([], options))).message).toContain(message);
});
