import { TroupeError } from "troupe";
import { flush, scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { all, failure, stage } from "../../core/test/stage.ts";

const wrapping = () => scriptedBackend(({ agent, text }) => `${agent}(${text})`);
const pipelineOf = (backend, ...prompts) =>
  stage({
    p: { strategy: "pipeline", stages: prompts.map((prompt, index) => ({ name: "abcd"[index], backend, prompt })) },
  });

test("each stage's text feeds the next, and only the last one's is final", async () => {
  const { troupe } = await pipelineOf(wrapping(), undefined, undefined, undefined);
  const events = await all(troupe.stream("p", "x"));
  expect(events.at(-1).reply.text).toBe("c(b(a(x)))");
  expect(events.filter(({ final }) => final).map(({ text }) => text)).toEqual(["c(b(a(x)))"]);
});

test("templates are filled in one pass, so a text's braces and dollars stay text", async () => {
  const { troupe } = await pipelineOf(
    wrapping(),
    "<{{input}}>",
    undefined,
    '{{ request }}|{{stages.a}}|{{input}}|{{"json": 1}}',
  );
  expect((await troupe.ask("p", "{{input}} $&")).text).toBe(
    'c({{input}} $&|a(<{{input}} $&>)|b(a(<{{input}} $&>))|{{"json": 1}})',
  );
});

test.each(["{{inptu}}", "{{stages.b}}", "{{stages.c}}"])("%s is a config error in stage b", async (prompt) => {
  const error = await failure(pipelineOf(wrapping(), undefined, prompt, undefined));
  expect(error).toMatchObject({
    code: "invalid_config",
    message: expect.stringContaining("{{input}}, {{request}}, {{stages.a}}"),
  });
});

test("successive requests overlap across stages", async () => {
  const backend = scriptedBackend();
  const { troupe } = await pipelineOf(backend, undefined, undefined);
  await troupe.tell("p", "one");
  await troupe.tell("p", "two");
  (await backend.next()).respond("one drafted");
  await flush();
  expect(
    backend.calls
      .slice(1)
      .map(({ agent, text }) => `${agent}: ${text}`)
      .sort(),
  ).toEqual(["a: two", "b: one drafted"]);
});

test("a stage's failure keeps its code and carries the stages before it", async () => {
  const { troupe } = await pipelineOf(
    scriptedBackend(["draft", new TroupeError("refused", "no")]),
    undefined,
    undefined,
    undefined,
  );
  expect(await failure(troupe.ask("p", "x"))).toMatchObject({
    code: "refused",
    agent: "b",
    partial: { text: "draft" },
  });
});

test("the stages that see the question see its attachments", async () => {
  const backend = wrapping();
  const { troupe } = await pipelineOf(backend, "Describe {{input}}", "{{input}}", "{{request}} {{input}}");
  const image = { type: "image", url: "https://example.com/a.png" };
  await troupe.ask("p", [{ type: "text", text: "this" }, image]);
  expect(backend.calls.map(({ turn }) => typeof turn.prompt === "string" || turn.prompt.at(-1))).toEqual([
    image,
    true,
    image,
  ]);
});

test.each([
  ["", undefined],
  [" \n", undefined],
  ["", "{{input}}"],
  ["", "{{stages.draft}}\n"],
])(
  "a stage that gives %j fails the request by name, where the next prompt (%j) would be empty",
  async (text, prompt) => {
    const backend = scriptedBackend(["never"]);
    const stages = [
      { name: "draft", backend: scriptedBackend([text]) },
      { name: "edit", backend, prompt },
    ];
    const { troupe } = await stage({ p: { strategy: "pipeline", stages } });
    await expect(troupe.ask("p", "go")).rejects.toMatchObject({
      code: "invalid_output",
      agent: "draft",
      message: expect.stringContaining('"draft" gave no text'),
    });
    expect(backend.calls).toEqual([]);
  },
);

test("a stage that gives no text is passed on where the next prompt has words of its own", async () => {
  const stages = [
    { backend: scriptedBackend([""]) },
    { backend: scriptedBackend(({ text }) => text), prompt: "Notes: {{input}}" },
  ];
  const { troupe } = await stage({ p: { strategy: "pipeline", stages } });
  expect((await troupe.ask("p", "go")).text).toBe("Notes: ");
});
