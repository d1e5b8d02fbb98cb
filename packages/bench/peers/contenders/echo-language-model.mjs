/**
 * An instant model for the AI SDK and Mastra, in the version of the specification that `provider` speaks, so that no
 * adapter runs. The SDK's own mock would keep every call.
 */
export function echoLanguageModel(provider) {
  const { specificationVersion } = provider("any");
  const ending =
    specificationVersion === "v2"
      ? { finishReason: "stop", usage: { inputTokens: 0, outputTokens: 0, totalTokens: 0 } }
      : { finishReason: { unified: "stop" }, usage: { inputTokens: { total: 0 }, outputTokens: { total: 0 } } };
  const answer = (messages) => {
    const texts = messages.filter(({ role }) => role !== "system").map(({ content }) => content[0].text);
    return `echo: ${texts.join()}`;
  };
  return {
    specificationVersion,
    provider: "bench",
    modelId: "echo",
    supportedUrls: {},
    doGenerate: async ({ prompt }) => ({ content: [{ type: "text", text: answer(prompt) }], warnings: [], ...ending }),
    // Mastra 0.24 streams even for `generate`.
    doStream: async ({ prompt }) => ({
      stream: new ReadableStream({
        start(controller) {
          controller.enqueue({ type: "text-start", id: "0" });
          controller.enqueue({ type: "text-delta", id: "0", delta: answer(prompt) });
          controller.enqueue({ type: "text-end", id: "0" });
          controller.enqueue({ type: "finish", ...ending });
          controller.close();
        },
      }),
    }),
  };
}
