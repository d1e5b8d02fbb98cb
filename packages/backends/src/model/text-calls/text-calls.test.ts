import { describe, expect, test } from "vitest";
import { provider, troupeOf } from "../../../test/provider/server.ts";
import { dialects } from "../../../test/provider/streams.ts";

const call = '{"name":"pay","arguments":{"usd":5}}';
const tagged = `<tool_call>${call}</tool_call>`;
const five = [{ usd: 5 }];

async function paying(dialect, steps, extra = {}) {
  const paid = [];
  const schema = { type: "object", properties: { usd: { type: "number" }, memo: { type: "string" } } };
  const pay = {
    name: "pay",
    description: "Pays.",
    input: schema,
    run: (input) => `Payment ${paid.push(input)}`,
    ...extra,
  };
  const server = await provider(...steps);
  return { paid, server, ...(await troupeOf(server.member(dialect, { tools: [pay] }))) };
}

describe.each(dialects)("%s", (dialect) => {
  test("a call in the text runs, is withdrawn, and goes into the history as a call", async () => {
    const { run, paid, server } = await paying(dialect, [`<think>hmm</think>\n${tagged}`, "Paid."]);
    const { events, reply } = await run();
    expect([paid, reply.text]).toEqual([five, "Paid."]);
    const types = events.map(({ type }) => type);
    expect(types[types.indexOf("tool_use") - 1]).toBe("discard");
    expect(server.requests[1].text).toContain("Payment 1");
    expect(server.requests[1].text).not.toMatch(/<tool_call>|hmm|previous_response_id/);
  });

  test.each([`I'll pay now.\n${tagged}`, `I'll pay now.\n${call}`, `Let me pay ${tagged}`])(
    "the doubtful call %j is asked for again, and fails in the end",
    async (text) => {
      const { failure, paid, server } = await paying(dialect, [text]);
      expect((await failure()).code).toBe("invalid_output");
      expect([paid, server.requests.length]).toEqual([[], 3]);
    },
  );
});

test.each([
  [call, five],
  ['{"name": "pay", "parameters": {"usd": 5}}', five],
  ['{"type":"function","function":{"name":"pay","arguments":"{\\"usd\\":5}"}}', five],
  [`{"tool_calls":[${call}]}`, five],
  [`<tool_call>\n${call}\n</tool_call>\n<tool_call>\n{"name":"pay"}\n</tool_call>`, [{ usd: 5 }, {}]],
  [`<tool_call>${call}`, five],
  [`<tools>${call}</tools>`, five],
  [`\`\`\`tool_call\n${call}\n\`\`\``, five],
  ['<|channel|>commentary to=functions.pay <|constrain|>json<|message|>{"usd":5}<|call|>', five],
  [`[TOOL_CALLS] [${call}, ${call}]`, [...five, ...five]],
  ['[TOOL_CALLS]pay[ARGS]{"usd":5}[TOOL_CALLS]pay{"usd":6}', [{ usd: 5 }, { usd: 6 }]],
  [`<|python_tag|>${call}<|eom_id|>`, five],
  ['<function=pay>{"usd":5}</function>', five],
  [
    "<tool_call>\n<function=pay>\n<parameter=usd>\n5\n</parameter>\n<parameter=memo>\n7\n</parameter>\n</function>\n</tool_call>",
    [{ usd: 5, memo: "7" }],
  ],
  ["<tool_call>pay\n<arg_key>usd</arg_key>\n<arg_value>5</arg_value>\n</tool_call>", five],
  ['<minimax:tool_call><invoke name="pay"><parameter name="usd">5</parameter></invoke></minimax:tool_call>', five],
  [
    '<|tool_calls_section_begin|><|tool_call_begin|>functions.pay:0<|tool_call_argument_begin|>{"usd":5}<|tool_call_end|><|tool_calls_section_end|>',
    five,
  ],
  [
    '<｜tool▁calls▁begin｜><｜tool▁call▁begin｜>pay<｜tool▁sep｜>{"usd":5}<｜tool▁call▁end｜><｜tool▁calls▁end｜>',
    five,
  ],
])("%j runs", async (text, inputs) => {
  const { ask, paid } = await paying("chat", [text, "Paid."]);
  expect([(await ask()).text, paid]).toEqual(["Paid.", inputs]);
});

test.each([
  `Sure.\n${tagged}`,
  `Let me pay that:\n${tagged}`,
  `${tagged}\nI have paid.`,
  '<tool_call>{"name":"pay","arguments":{"usd":5</tool_call>',
  "<tool_call>{'name': 'pay', 'arguments': {'usd': 5}}</tool_call>",
  "<|python_tag|>pay(usd=5)",
  `${tagged}<tool_call>{"name":"wire","arguments":{}}</tool_call>`,
])("%j neither runs nor is the reply", async (text) => {
  const { ask, paid, server } = await paying("chat", [text, "Nothing to pay."]);
  expect([(await ask()).text, paid]).toEqual(["Nothing to pay.", []]);
  expect(server.requests[1].text).toContain("nothing was run");
});

test.each([
  `You call it with ${tagged} in the text.`,
  `For example:\n${tagged}`,
  `A call looks like this.\n\n${tagged}`,
  `${tagged} is how a model calls it.`,
  `${tagged}\n\nThat is the format.`,
  `${call} is what I would send.`,
  `Send ${call}`,
  `\`${tagged}\``,
  `\`\`\`xml\n${tagged}\n\`\`\``,
  `\`\`\`json\n${call}\n\`\`\``,
  "<tool_call> tags hold a call to pay.",
  '<tool_call>{"name":"wire","arguments":{}}</tool_call>',
  '{"name":"pay"}',
  '{"name":"pay","arguments":{},"note":"data"}',
  '{"name":"pay","parameters":{"type":"object","properties":{}}}',
  "pay",
])("%j stays text", async (text) => {
  const { run, paid } = await paying("chat", [text]);
  const { of, reply } = await run();
  expect([reply.text, paid, of("discard")]).toEqual([text, [], []]);
});

test("a call that is only thought of, or that the token limit cut, does not run", async () => {
  const { ask, failure, paid } = await paying("chat", [`<think>${tagged}</think>No.`, { text: tagged, cut: true }]);
  expect([(await ask()).text, (await failure()).code, paid]).toEqual(["No.", "truncated", []]);
});

test("JSON that fits the output schema is the answer", async () => {
  const { ask, paid } = await paying("chat", [call]);
  const { parsed } = await ask("Hi", { output: { shape: { name: "string", arguments: { usd: "number" } } } });
  expect([parsed, paid]).toEqual([JSON.parse(call), []]);
});

test("long numbers reach the history digit for digit", async () => {
  const { ask, server } = await paying("chat", ['{"name":"pay","arguments":{"usd":1234567890123456789}}', "Done."]);
  await ask();
  expect(server.bodies[1].messages[1].tool_calls[0].function.arguments).toBe('{"usd":1234567890123456789}');
});

test("a call in the text waits for approval", async () => {
  const { troupe, paid } = await paying("chat", [tagged, "Paid."], { needsApproval: true });
  let asked: unknown;
  for await (const event of troupe.stream("a", "Hi")) {
    asked = event.approval;
    if (asked) break;
  }
  expect(asked).toMatchObject({ tool: "pay", input: { usd: 5 } });
  expect(paid).toEqual([]);
});
