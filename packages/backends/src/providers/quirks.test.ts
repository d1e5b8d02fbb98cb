import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { fail, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects } from "../../test/provider/streams.ts";
import { presets } from "./presets.ts";
import { quirkTable } from "./quirks.ts";

const rejects = (message, status = 400) => fail(status, typeof message === "string" ? { error: { message } } : message);
const screenshot = { type: "image", data: Buffer.from("GIF89a screenshot").toString("base64") };
const look = { name: "look", run: () => screenshot };
const greeting = [{ role: "assistant", content: "Hello." }];
const assistants = ({ messages }) => messages.filter(({ role }) => role === "assistant");
const callsIn = (body) => assistants(body).flatMap(({ tool_calls = [] }) => tool_calls);
const follows = (role, before) => (body) =>
  body.messages.some((message, at) => message.role === role && body.messages[at - 1]?.role === before);
const pydantic = (type, msg, ...loc) => ({ detail: [{ type, loc: ["body", ...loc], msg }] });
const template = (text) =>
  `While executing CallExpression at line 19, column 27 in source:\nError: Jinja Exception: ${text}`;

/** For each rule of a strict server: whether a request breaks it, and what servers say then. */
const rules = {
  noUserAfterTool: [
    follows("user", "tool"),
    ["Unexpected role 'user' after role 'tool'"],
    ["Invalid message sequence: tool -> user"],
    ["messages[3]: role 'user' is not allowed after a function response"],
    ["A 'user' message cannot come right after a 'tool' message; respond to tool_calls first"],
    ["Expected last role User or Tool but got: a tool message must be followed by an assistant message", 422],
    ["messages.7.content: Conversation blocks and tool result blocks cannot be provided in the same turn."],
    [template("After the optional system message, conversation roles must alternate user and assistant roles"), 500],
  ],
  shortCallIds: [
    (body) => callsIn(body).some(({ id }) => !/^[a-z\d]{9}$/i.test(id)),
    ["Tool call id was call_1_0 but must be a-z, A-Z, 0-9, with a length of 9."],
    [template("Tool call IDs should be alphanumeric strings with length 9!"), 500],
    ["tool_call_id must be nine letters or digits", 422],
    ["The id of a tool call must be 9 characters long"],
    ["Invalid function call identifier: expected 9 alphanumerics"],
    ["messages[2].tool_calls[0].id does not match ^[a-zA-Z0-9]{9}$"],
  ],
  reasonedMessages: [
    (body) => assistants(body).some((message) => message.reasoning_content === undefined),
    ["Missing `reasoning_content` field in the assistant message at message index 2."],
    ["The reasoning_content in the thinking mode must be passed back to the API."],
    ["Assistant messages without reasoning_content are not allowed in thinking mode"],
    [pydantic("missing", "Field required", "messages", 1, "reasoning_content"), 422],
  ],
  nonEmptyReasoning: [
    (body) => assistants(body).some((message) => !message.reasoning_content),
    ["thinking is enabled but reasoning_content is missing in assistant tool call message at index 3"],
  ],
  signedCalls: [
    (body) => callsIn(body).some((call) => !call.extra_content?.google.thought_signature),
    ["Function call is missing a thought_signature in functionCall parts."],
    ["Unable to submit request because function call `look` in the 2. content block is missing a `thought_signature`."],
    ["The tool call has no thought signature", 422],
    ["Function call `look` has no signature for its thought"],
    ["Request is not valid: function call is missing a thought_signature"],
  ],
  maxTokens: [
    (body) => "max_completion_tokens" in body,
    ["Unrecognized request argument supplied: max_completion_tokens"],
    [pydantic("extra_forbidden", "Extra inputs are not permitted", "max_completion_tokens"), 422],
    ["create() got an unexpected keyword argument 'max_completion_tokens'", 500],
    ["max_completion_tokens is not a valid field; use max_tokens"],
    ['Unknown name "maxCompletionTokens": Cannot find field.'],
    ["Unsupported parameter: 'max_completion_tokens'. Use max_tokens for the maximum output length."],
  ],
  noReasoningContent: [
    (body) => assistants(body).some((message) => "reasoning_content" in message),
    [
      "'messages.1' : for 'role:assistant' the following must be satisfied[property 'reasoning_content' is unsupported]",
    ],
    [pydantic("extra_forbidden", "Extra inputs are not permitted", "messages", 1, "reasoning_content"), 422],
    ["Please remove the reasoning_content from your message."],
    ["reasoning_content must be empty or omitted in input messages"],
  ],
  noNullContent: [
    (body) => assistants(body).some(({ content }) => content === null),
    ["Invalid 'content': 'content' field must be a string or an array of objects."],
    ["Invalid value for 'content': expected a string, got null."],
    ["messages[1].content is invalid: expected text"],
    [pydantic("string_type", "Input should be a valid string", "messages", 1, "content"), 422],
    ["argument of type 'NoneType' is not iterable", 500],
  ],
  userFirst: [
    (body) => body.messages[0].role !== "user",
    ["A conversation must start with a user message. Try again with a conversation that starts with a user message."],
    ['messages: first message must use the "user" role', 422],
    ["messages[0].role must be 'user'"],
    ["Expected role 'user' at index 0"],
    ["The initial message has to come from the user"],
    ["An assistant message cannot precede the user's"],
    ["Please ensure that function call turn comes immediately after a user turn or after a function response turn."],
    [template("Conversation roles must alternate user/assistant/user/assistant/..."), 500],
  ],
};

/** A server that rejects what breaks one of `enforced`. It calls a tool after each question, and then answers. */
async function strictServer(enforced, thinks) {
  const rejections = [];
  let accepted = 0;
  const server = await provider((response, { body }) => {
    const [, message, status] = enforced.find(([isBroken]) => isBroken(body)) ?? [];
    if (message) return rejections.push(message) && rejects(message, status)(response);
    return {
      reasoning: thinks ? "Hmm." : undefined,
      ...(accepted++ % 2 ? { text: "Done." } : { calls: [{ name: "look" }] }),
    };
  });
  const troupe = await troupeOf(server.member("chat", { tools: [look], maxOutputTokens: 50, maxRetries: 0 }));
  const converse = async (conversation) => {
    const first = await troupe.ask("Look.", { conversation, messages: greeting });
    return [first.text, (await troupe.ask("Again.", { conversation })).text];
  };
  return { server, rejections, converse, warnings: troupe.warnings };
}

describe.each(Object.entries(rules))("%s", (name, [isBroken, ...wordings]) => {
  test.each(wordings.map(([message, status]) => [message, status]))("is learned from %j", async (message, status) => {
    const { server, rejections, converse, warnings } = await strictServer(
      [[isBroken, message, status]],
      name === "noReasoningContent",
    );
    expect(await converse("first")).toEqual(["Done.", "Done."]);
    expect(rejections.splice(0).length).toBeGreaterThan(0);
    expect(await converse("second")).toEqual(["Done.", "Done."]);
    expect([rejections, warnings]).toEqual([[], []]);
    const last = server.bodies.at(-1);
    expect(last.max_tokens ?? last.max_completion_tokens).toBe(50);
    expect(server.requests.at(-1).text).toContain(screenshot.data);
  });
});

test("a server with many rules is learned with one rejection for each", async () => {
  const enforced = Object.entries(rules)
    .filter(([name]) => name !== "noReasoningContent" && name !== "nonEmptyReasoning")
    .map(([, [isBroken, [message]]]) => [isBroken, message]);
  const { rejections, converse } = await strictServer(enforced);
  await converse("first");
  await converse("second");
  expect(rejections.toSorted()).toEqual(enforced.map(([, message]) => message).sort());
});

test.each(["This model only supports text input", "Invalid content type. Only text is supported", "A text-only model"])(
  "a tool's image is left out, with a warning, after %j",
  async (message) => {
    const hasImage = (body) => JSON.stringify(body).includes(screenshot.data);
    const { converse, warnings } = await strictServer([[hasImage, message]]);
    expect(await converse("first")).toEqual(["Done.", "Done."]);
    expect(warnings[0]).toContain("goes on without the images that tools returned");
  },
);

test("a lenient server gets none of the changes", async () => {
  const { server, converse } = await strictServer([]);
  await converse("first");
  const kept = Object.entries(rules).filter(([, [isBroken]]) => !isBroken(server.bodies.at(-1)));
  expect(kept.map(([name]) => name)).toEqual(["noReasoningContent"]);
});

test("a rejection that no change would avoid is sent once", async () => {
  const messages = Object.entries(rules).flatMap(([name, [, ...wordings]]) => (name === "maxTokens" ? [] : wordings));
  for (const [message, status] of messages) {
    const server = await provider(rejects(message, status));
    await (await troupeOf(server.member("chat", { maxRetries: 0 }))).failure();
    expect(server.requests).toHaveLength(1);
  }
});

test.each([400, 500])(
  "a server that rejects both forms with %i ends the call, and nothing is remembered",
  async (status) => {
    const server = await provider(rejects("Unsupported parameter: max_tokens or max_completion_tokens", status));
    const { failure } = await troupeOf(server.member("chat", { maxOutputTokens: 50, maxRetries: 0 }));
    await failure();
    await failure();
    expect(server.bodies.map((body) => "max_tokens" in body)).toEqual([false, true, false, true]);
  },
);

test("a limit that is too high is an error, and not a quirk", async () => {
  const server = await provider(rejects("max_completion_tokens is too large: 50000."), "Hi");
  const error = await (await troupeOf(server.member("chat", { maxOutputTokens: 50_000 }))).failure();
  expect(error.message).toContain("too large");
});

test.each(["chat", "responses"])("%s: roles are made to alternate", async (dialect) => {
  const alternate = rejects(template("Conversation roles must alternate user/assistant/user/assistant/..."), 500);
  const server = await provider(alternate, alternate, "Hi");
  await (await troupeOf(server.member(dialect, { maxRetries: 0 }))).ask("Hi", { messages: [...greeting, ...greeting] });
  const { messages, input } = server.bodies[2];
  expect((messages ?? input).map(({ role }) => role)).toEqual(["user", "assistant", "user", "assistant", "user"]);
});

test.each(dialects)("%s: a refusal is never sent again in another form", async (dialect) => {
  const message = "Stopped. The image and temperature are not supported, and the first message must be the user's.";
  const server = await provider(fail(400, { error: { code: "content_policy_violation", message } }), "Hi");
  const { failure } = await troupeOf(server.member(dialect, { temperature: 0 }));
  const error = await failure("Hi", { messages: [...greeting, { role: "user", content: [screenshot] }] });
  expect([error.code, server.requests.length]).toEqual(["refused", 1]);
});

describe("call ids", () => {
  const calling = (id) =>
    stream([
      chunk({ tool_calls: [{ index: 0, id, function: { name: "pay", arguments: "{}" } }] }, "tool_calls"),
      "[DONE]",
    ]);
  const tools = [{ name: "pay", run: () => "Paid." }];
  const idsIn = (body) =>
    body.messages.flatMap(({ tool_calls, tool_call_id }) => tool_calls?.[0].id ?? tool_call_id ?? []);

  test.each(["functions.pay:0", `call_${"x".repeat(90)}`])("%s goes back unchanged to its server alone", async (id) => {
    const server = await provider(calling(id), calling(id), "Done.");
    server.settings.strict = false;
    const { ask } = await troupeOf(server.member("chat", { tools }));
    await ask();
    expect(idsIn(server.bodies[2])).toEqual([id, id, id, id]);
    server.settings.strict = true;
    await ask("And you?", { overrides: { model: "another" } });
    const [first, , second] = idsIn(server.bodies[3]);
    expect([first, second]).toEqual([expect.stringMatching(/^\w{9}$/), expect.stringMatching(/^\w{9}$/)]);
    expect(first).not.toBe(second);
  });

  test("are rewritten for a server that rejects its own", async () => {
    const tooLong = rejects("Invalid 'messages[1].tool_calls[0].id': string too long. Expected maximum length 64.");
    const server = await provider(calling("x".repeat(86)), tooLong, "Done.");
    server.settings.strict = false;
    await (await troupeOf(server.member("chat", { tools }))).ask();
    expect(idsIn(server.bodies[2]).map((id) => id.length)).toEqual([9, 9]);
  });
});

describe.each(dialects)("%s: a tool's image", (dialect) => {
  test.each([
    ["messages[3].content must be a string", 400],
    ["image input is not supported - hint: if this is unexpected, you may need to provide the mmproj", 500],
  ])("that draws %s is left out, in this turn and the next", async (message, status) => {
    const server = await provider({ calls: [{ name: "look" }] }, (response, { text }) =>
      text.includes(screenshot.data) ? rejects(message, status)(response) : "Done.",
    );
    const { ask, warnings } = await troupeOf(server.member(dialect, { tools: [look], maxRetries: 0 }));
    expect((await ask()).text).toBe("Done.");
    const sent = server.requests.length;
    expect([(await ask()).text, server.requests.length]).toEqual(["Done.", sent + 1]);
    expect(warnings).toEqual([expect.stringContaining("without the images that tools returned")]);
  });

  test("stays through a 500 that is about something else", async () => {
    const server = await provider(
      { calls: [{ name: "look" }] },
      rejects("llava-vision crashed; see the documents", 500),
      "Done.",
    );
    await (await troupeOf(server.member(dialect, { tools: [look] }))).ask();
    expect(server.requests[2].text).toBe(server.requests[1].text);
  });
});

describe("reasoningEffort", () => {
  const effortIn = (body) =>
    body.reasoning?.effort ?? body.reasoning_effort ?? body.output_config?.effort ?? body.thinking.type;

  test.each([
    ["anthropic", "claude-opus-5-5", "low"],
    ["anthropic", "claude-fable-5-2", "low"],
    ["anthropic", "claude-haiku-5-5", "disabled"],
    ["responses", "gpt-6.2-sol", "low"],
    ["responses", "gpt-6.3-astra", "low"],
    ["responses", "gpt-6-luna", "none"],
    ["chat", "gpt-6.1-sol", "low"],
    ["chat", "anthropic/claude-opus-5.5", "low"],
  ])("none is, on %s for %s, %s", async (dialect, model, effort) => {
    const server = await provider("Hi");
    const { ask, warnings } = await troupeOf(server.member(dialect, { model, reasoningEffort: "none" }));
    await ask();
    await ask();
    expect(server.bodies.map(effortIn)).toEqual([effort, effort]);
    expect(warnings).toHaveLength(effort === "low" ? 1 : 0);
  });

  test.each([
    ["responses", { code: "unsupported_value", param: "reasoning.effort", message: "That is not supported here." }],
    ["chat", { message: "Unsupported value: 'reasoning_effort' does not support 'none' with this model." }],
    ["chat", { message: "Reasoning is mandatory for this endpoint and cannot be disabled." }],
    ["chat", { message: "`reasoning_effort` must be one of `low`, `medium`, or `high`" }],
    ["anthropic", { message: '"thinking.type.disabled" is not supported for this model.' }],
  ])("none becomes low on %s after %j", async (dialect, error) => {
    const server = await provider(fail(400, { error }), "Hi");
    const { ask, warnings } = await troupeOf(server.member(dialect, { model: "new", reasoningEffort: "none" }));
    await ask();
    await ask();
    expect(server.bodies.slice(1).map(effortIn)).toEqual(["low", "low"]);
    expect(warnings).toEqual([expect.stringContaining("always thinks")]);
  });

  test.each([
    ["claude-opus-5-5", { reasoningEffort: "xhigh" }, 64_000],
    ["claude-sonnet-4-5", { reasoningEffort: "max" }, 64_000],
    ["claude-opus-5-5", { reasoningEffort: "high" }, 32_000],
    ["claude-opus-5-5", { reasoningEffort: "max", maxOutputTokens: 9000 }, 9000],
    ["claude-opus-4-1-20250805", { reasoningEffort: "max" }, 32_000],
    ["claude-opus-4-20250514", { reasoningEffort: "max" }, 32_000],
    ["glm-5", { reasoningEffort: "max" }, 8192],
  ])("%s with %j may write %i tokens", async (model, options, limit) => {
    const server = await provider("Hi");
    await (await troupeOf(server.member("anthropic", { model, ...options }))).ask();
    expect(server.bodies[0].max_tokens).toBe(limit);
  });

  test("a model that cannot write 64,000 tokens is learned", async () => {
    const server = await provider(rejects("max_tokens: 64000 > 32000, which is the maximum allowed"), "Hi");
    await (await troupeOf(server.member("anthropic", { reasoningEffort: "max" }))).ask();
    expect(server.bodies.map((body) => body.max_tokens)).toEqual([64_000, 32_000]);
  });
});

test.each([...quirkTable])("the row %s names presets and quirks that exist, and is in the manual", (name, row) => {
  for (const preset of row.known?.presets ?? []) expect([...presets.keys()]).toContain(preset);
  for (const quirk of row.replaces ?? []) expect([...quirkTable.keys()]).toContain(quirk);
  expect(readFileSync(new URL("../../../../docs/reference/providers.md", import.meta.url), "utf8")).toContain(
    `\`${name}\``,
  );
});
