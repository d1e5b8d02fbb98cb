import { describe, expect, test } from "vitest";
import { fail, provider, troupeOf } from "../../test/provider/server.ts";

async function failureOf(status, message) {
  const server = await provider(fail(status, { error: { message } }));
  const error = await (await troupeOf(server.member("chat"))).failure();
  return { error, calls: server.requests.length };
}

describe.each([400, 500])("with the status %i", (status) => {
  test.each([
    "The decoder prompt (length 9000) is longer than the maximum model length of 8192.",
    "Prompt of 9000 tokens exceeds max_model_len 8192",
    "'max_tokens' or 'max_completion_tokens' is too large: 2000. This model's maximum context length is 4096 tokens and your request has 2104 input tokens (2000 > 4096 - 2104).",
    "<400> InternalError.Algo.InvalidParameter: Range of input length should be [1, 30720]",
    "Input length 140000 exceeds the maximum allowed input length of 131,072 tokens.",
    "The input token count (1200000) exceeds the maximum number of tokens allowed (1048576).",
    "Unable to submit request because the input token count is 40000 but model only supports up to 32768.",
    "the request exceeds the available context size, try increasing it",
    "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 8192. Given: 8000 `inputs` tokens and 500 `max_new_tokens`",
    "Input validation error: `inputs` must have less than 4096 tokens. Given: 5000",
    "The number of tokens to keep from the initial prompt is greater than the context length",
    "Input is too long for requested model.",
    "Too many input tokens. Max input tokens: 8192, request input token count: 9279",
    "too many tokens: total number of tokens in the prompt cannot exceed 4081",
    "Input tokens exceed the configured limit of 272000 tokens.",
    "The request has 9000 tokens, which exceeds the model's limit of 8192",
    "Token count 9000 exceeds the model's maximum of 8192",
    "The number of input tokens is more than the model supports",
    "Sequence length 9000 exceeds max_seq_len 4096",
    "Your conversation is too long for this model",
  ])("%s is an overflow", async (message) => {
    expect(await failureOf(status, message)).toMatchObject({ error: { code: "context_overflow" }, calls: 1 });
  });

  test.each([
    "max_tokens=9000 cannot be greater than max_model_len=8192",
    "max_tokens 9000 exceeds max_seq_len 4096",
    "You asked for 9000 output tokens, which exceeds the model's limit of 8192",
    "`max_tokens` must be less than or equal to `8192`, which is less than the `context_window` for this model",
    "This model's maximum context length is 6048 tokens. However, you requested 6616 tokens (568 in the messages, 6048 in the completion).",
    "This model's maximum context length is 8,192 tokens. However, you requested 32,000 output tokens and your prompt contains 5 input tokens",
    "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 4096. Given: 17 `inputs` tokens and 10000 `max_new_tokens`",
    "input length and `max_tokens` exceed context limit: 10 + 300000 > 200000",
  ])("%s asks for a lower maxOutputTokens", async (message) => {
    const error = { code: "provider_error", message: expect.stringContaining("Lower maxOutputTokens") };
    expect(await failureOf(status, message)).toMatchObject({ error, calls: 1 });
  });

  test.each([
    "Too many tokens, please wait before trying again.",
    "Input tokens per minute exceeded",
    "Rate limit: the input token count exceeds your allowance",
    "Range of max_tokens should be [1, 8192]",
    "Unknown parameter: context_length",
    "context deadline exceeded",
    "The stop sequence is too long",
  ])("%s is no overflow", async (message) => {
    expect((await failureOf(status, message)).error.code).toBe("provider_error");
  });
});

test("an overflow with the status 500 trims the history", async () => {
  const overflow = fail(500, { error: { message: "Range of input length should be [1, 30720]" } });
  const server = await provider("One.", overflow, "Two.");
  const { ask } = await troupeOf(server.member("chat"));
  await ask("First");
  expect((await ask("Second")).text).toBe("Two.");
  expect(server.requests[2].text).not.toContain("First");
});
