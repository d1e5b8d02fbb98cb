import { existsSync, readFileSync } from "node:fs";
import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";
import { frame } from "../../test/provider/streams.ts";

const folder = new URL("../../../../../shared/recordings/", import.meta.url);
const present = existsSync(folder);
const read = (name) => readFileSync(new URL(name, folder), "utf8");
const expectations = present ? Object.entries(JSON.parse(read("expected.json"))) : [];
const unoffered = /apply-patch|local-shell|mcp-approval-request/;
const codes = { max_tokens: "truncated", refusal: "refused" };

function wireOf(name) {
  const frames = read(name)
    .split("\n")
    .filter(Boolean)
    .map((line) => {
      const { type } = JSON.parse(line);
      return `${type ? `event: ${type}\n` : ""}data: ${line}\n\n`;
    });
  return frames.join("") + (name.startsWith("chat/") ? frame("[DONE]") : "");
}

/** Each piece is an HTTP chunk of its own, and most are tiny, so that cuts fall inside characters and field names. */
const inPieces = (wire, seed) => async (response) => {
  const bytes = Buffer.from(wire);
  const sizes = fc.sample(
    fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 20 + (bytes.length >> 7) })),
    { seed, numRuns: 97, unbiased: true },
  );
  for (let at = 0, piece = 0; at < bytes.length; piece++) {
    const end = at + sizes[piece % sizes.length];
    response.write(bytes.subarray(at, end));
    at = end;
    await nextEventLoopTurn();
  }
  response.end();
};

const squeezed = (text) => text.replace(/\s+/g, "");

describe.skipIf(!present)("recorded streams (skipped where ../shared/recordings is absent)", () => {
  test("are all there", () => expect(expectations).toHaveLength(104));

  describe.each(["whole", "in pieces"])("%s", (how) => {
    test.each(expectations)("%s", async (name, expected) => {
      const wire = wireOf(name);
      const server = await provider(how === "whole" ? stream(wire) : inPieces(wire, wire.length), "Next.");
      // The strict rules know this server's own ids and signatures only.
      server.settings.strict = false;
      const { run, ask } = await troupeOf(server.member(name.split("/")[0], { maxRetries: 0 }));
      const { events, reply, error } = await run();
      const first = (type) => events.filter((event) => event.type === type && event.step === 1);

      if (expected.usage) expect(first("usage")).toMatchObject([{ usage: expected.usage }]);
      if (unoffered.test(name)) expect(error.message).toMatch(/asked for a \w+, which Troupe does not carry out/);
      else if (expected.ends === "error")
        expect(error.code).toBe(name.startsWith("responses") ? "quota" : "provider_error");
      else {
        expect(error?.code).toBe(codes[expected.ends]);
        expect(
          squeezed(
            first("text")
              .map(({ text }) => text)
              .join(""),
          ),
        ).toBe(squeezed(expected.text));
        const own = first("tool_use").filter(({ providerExecuted }) => !providerExecuted);
        expect(own.map(({ name, input }) => ({ name, input }))).toEqual(expected.calls ?? []);
        if (expected.ends === "end")
          expect(reply.text).toBe(
            first("text")
              .map(({ text }) => text)
              .join(""),
          );
        if (expected.ends === "tool_use") expect(reply.text).toBe("Next.");
      }
      expect((await ask()).text).toBe("Next.");
    });
  });

  test.each([
    ["anthropic/advisor.jsonl", "advisor"],
    ["anthropic/code-execution.jsonl", "bash_code_execution"],
    ["anthropic/mcp-call.jsonl", "echo"],
    ["anthropic/tool-search.jsonl", "tool_search_tool_bm25"],
    ["responses/openai-code-interpreter.jsonl", "code_interpreter"],
    ["responses/openai-file-search-citations.jsonl", "file_search"],
    ["responses/openai-tool-search.jsonl", "tool_search"],
    ["responses/openai-web-search-citations-short.jsonl", "web_search"],
  ])("%s shows the provider's %s, with one result for each call", async (name, tool) => {
    const server = await provider(stream(wireOf(name)), "Next.");
    server.settings.strict = false;
    const { of, reply } = await (await troupeOf(server.member(name.split("/")[0]))).run();
    const [uses, results] = ["tool_use", "tool_result"].map((type) =>
      of(type).filter((event) => event.providerExecuted),
    );
    expect(uses.map(({ name }) => name)).toContain(tool);
    expect(results.map(({ id }) => id)).toEqual([...new Set(uses.map(({ id }) => id))]);
    if (reply.text !== "Next.") expect(wireOf(name)).toContain(`"model":"${reply.turns[0].model}"`);
  });

  test.each([
    [
      "responses/openai-web-search-citations-short.jsonl",
      { url: expect.stringMatching(/^https:/), start: expect.any(Number) },
    ],
    ["responses/openai-file-search-citations.jsonl", { fileId: "file-Ebzhf8H4DPGPr9pUhr7n7v", title: "ai.pdf" }],
    ["chat/openrouter-web-search-citations.jsonl", { url: "https://github.com/pydantic/pydantic-ai" }],
    ["chat/perplexity-citations.jsonl", { url: "https://populationstat.com/united-states/san-francisco" }],
    [
      "anthropic/document-citations-null-start.jsonl",
      { title: "Rust Goals", text: expect.stringContaining("safety"), start: 0 },
    ],
  ])("the citations of %s reach the reply", async (name, citation) => {
    const server = await provider(stream(wireOf(name)));
    const { ask } = await troupeOf(server.member(name.split("/")[0]));
    expect((await ask()).citations[0]).toMatchObject(citation);
  });

  test.each([
    ["chat/xai-reasoning-text.jsonl", "0.000172125", { reasoningTokens: 340 }],
    ["chat/openrouter-web-search-citations.jsonl", "0.0076509169", {}],
    // 2411 × $3 + 145 × $15, and the advisor's 2543 × $5 + 18 × $25, a million tokens.
    ["anthropic/advisor.jsonl", "0.022573", { inputTokens: 2411 + 2543, reasoningTokens: 47 }],
    // 281 × $3 + 55096 × $0.30 + 91 × $15, compaction included.
    ["anthropic/compaction.jsonl", "0.0187368", { cachedInputTokens: 55096 }],
    // 6 × $3 + 3337 × $3.75 + 6289 × $0.30 + 198 × $15.
    ["anthropic/code-execution-prompt-cache.jsonl", "0.01738845", {}],
  ])("%s costs $%s", async (name, total, usage) => {
    const server = await provider(stream(wireOf(name)));
    const { ask } = await troupeOf(server.member(name.split("/")[0]));
    expect(await ask()).toMatchObject({ cost: { total }, usage });
  });

  test("OpenRouter's reasoning goes back in one piece, with its signature", async () => {
    const name = "chat/openrouter-reasoning-parallel-tool-calls.jsonl";
    const server = await provider(stream(wireOf(name)), "Next.");
    const { of } = await (await troupeOf(server.member("chat"))).run();
    const text = of("reasoning")
      .map((event) => event.text)
      .join("");
    expect(text).not.toBe("");
    expect(server.bodies[1].messages[1].reasoning_details).toMatchObject([{ text, signature: "signature_REDACTED_1" }]);
  });

  test("a tool that Anthropic's code calls is answered in the same container", async () => {
    const server = await provider(stream(wireOf("anthropic/programmatic-tool-call.jsonl")), "Next.");
    await (await troupeOf(server.member("anthropic"))).ask();
    expect(server.bodies[1].container).toBe("container_011CWHPPTDTn1XufeRB9uHeH");
    expect(server.bodies[1].messages[1].content.at(-1).caller.tool_id).toMatch(/^srvtoolu_/);
  });
});
