import { fileURLToPath } from "node:url";
import ts from "typescript";
import { expect, test } from "vitest";
import { z } from "zod";
import { hasOpenApi, openApiProblems } from "../../test/provider/openapi.ts";
import { provider, troupeOf } from "../../test/provider/server.ts";

test.skipIf(!hasOpenApi)(
  "the OpenAPI check, which the test server runs on every request, can fail (skipped without ../shared/specs)",
  () => {
    const nested = { type: "function", function: { name: "a" } };
    expect(openApiProblems("responses", { model: "gpt-5", input: "Hi" })).toBeUndefined();
    expect(openApiProblems("responses", { model: "gpt-5", input: "Hi", tools: [nested] })).toBeDefined();
    expect(
      openApiProblems("responses", {
        model: "gpt-5",
        input: [{ role: "user", content: [{ type: "text", text: "Hi" }] }],
      }),
    ).toBeDefined();
    expect(openApiProblems("chat", { model: "gpt-5", messages: [{ role: "tool", content: "Hi" }] })).toBeDefined();
  },
);

/** The indexes of the bodies that the official SDK's types reject, with the compiler's reasons. */
function typeErrors(bodies) {
  const file = fileURLToPath(new URL("bodies.ts", import.meta.url));
  const type = 'import("@anthropic-ai/sdk/resources/messages").MessageCreateParamsStreaming';
  const source = bodies.map((body, at) => `export const body${at}: ${type} = ${JSON.stringify(body)};`).join("\n");
  const options = {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.NodeNext,
    types: [],
    lib: ["lib.es2022.d.ts"],
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (name) => (name === file ? source : readFile(name));
  const program = ts.createProgram([file], options, host);
  return program
    .getSemanticDiagnostics(program.getSourceFile(file))
    .map(({ file, start, messageText }) => [
      file.getLineAndCharacterOfPosition(start).line,
      ts.flattenDiagnosticMessageText(messageText, " "),
    ]);
}

test("Anthropic bodies have the official SDK's types", async () => {
  const image = { type: "image", data: Buffer.from("GIF89a").toString("base64") };
  const tools = [
    { name: "look", description: "Looks.", input: z.object({ at: z.string().optional() }), run: () => image },
    { type: "web_search_20250305", name: "web_search" },
  ];
  const step = { reasoning: "Hm.", text: "Looking.", calls: [{ name: "look" }, { name: "unknown" }] };
  const server = await provider(step, '{"year":1}');
  const { ask } = await troupeOf(server.member("anthropic", { tools, reasoningEffort: "minimal" }));
  await ask([
    image,
    { type: "image", url: "https://a.example/a.png" },
    { type: "file", url: "https://a.example/a.pdf" },
    { type: "file", data: Buffer.from("%PDF-1"), filename: "a.pdf" },
    { type: "file", data: Buffer.from("Notes") },
  ]);
  await ask("When?", { output: { shape: { year: "integer" } }, overrides: { instructions: "Be brief." } });
  await ask("Older", { overrides: { model: "claude-haiku-4-5", reasoningEffort: "high", maxOutputTokens: 4000 } });
  await ask("Quick", { overrides: { reasoningEffort: "none" } });

  expect(server.bodies[3].thinking).toEqual({ type: "enabled", budget_tokens: 3000 });
  const wrong = { ...server.bodies[0], messages: [{ role: "user", content: [{ type: "text", text: "Hi", ours: 1 }] }] };
  expect(typeErrors([...server.bodies, wrong])).toEqual([[5, expect.stringContaining("ours")]]);
});
