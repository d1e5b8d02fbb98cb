/** What the model says in one call, and how each API would stream it. */
export interface Said {
  text?: string;
  reasoning?: string;
  calls?: { name: string; input?: unknown; arguments?: string }[];
  cut?: boolean;
  usage?: { input: number; output: number; cached?: number };
}

const pieces = (text = "") => text.match(/.{1,7}/gsu) ?? [];
const argumentsOf = (call) => call.arguments ?? JSON.stringify(call.input ?? {});

function responses({ text, reasoning, calls = [], cut, usage }: Required<Said>, n: number, body) {
  const encrypted = body.include?.includes("reasoning.encrypted_content") && { encrypted_content: `sealed-${n}` };
  const content = [{ type: "output_text", text, annotations: [], logprobs: [] }];
  const output = [
    reasoning && {
      type: "reasoning",
      id: `rs_${n}`,
      summary: [{ type: "summary_text", text: reasoning }],
      ...encrypted,
    },
    text && {
      type: "message",
      id: `msg_real${n}`,
      role: "assistant",
      status: "completed",
      phase: calls.length ? "commentary" : "final_answer",
      content,
    },
    ...calls.map((call, at) => ({
      type: "function_call",
      id: `fc_${n}_${at}`,
      call_id: `call_${n}_${at}`,
      name: call.name,
      arguments: argumentsOf(call),
      status: "completed",
    })),
  ].filter(Boolean);
  const head = { id: `resp_${n}`, store: body.store ?? true, previous_response_id: body.previous_response_id ?? null };
  const deltas = { reasoning: ["reasoning_summary_text", reasoning], message: ["output_text", text] };
  return [
    { type: "response.created", response: { ...head, status: "in_progress", output: [] } },
    ...output.flatMap((item, output_index) => {
      const [kind, whole] = deltas[item.type] ?? ["function_call_arguments", item.arguments];
      return [
        { type: "response.output_item.added", output_index, item: { ...item, content: [], arguments: "" } },
        ...pieces(whole).map((delta) => ({ type: `response.${kind}.delta`, output_index, delta })),
        { type: "response.output_item.done", output_index, item },
      ];
    }),
    {
      type: cut ? "response.incomplete" : "response.completed",
      response: {
        ...head,
        status: cut ? "incomplete" : "completed",
        output,
        usage: {
          input_tokens: usage.input,
          output_tokens: usage.output,
          input_tokens_details: { cached_tokens: usage.cached ?? 0 },
        },
      },
    },
  ];
}

export const chunk = (delta, finish_reason = null) => ({ choices: [{ index: 0, delta, finish_reason }] });

function chat({ text, reasoning, calls = [], cut, usage }: Required<Said>, n: number) {
  return [
    chunk({ role: "assistant", content: "" }),
    ...pieces(reasoning).map((piece) => chunk({ reasoning_content: piece })),
    ...pieces(text).map((content) => chunk({ content })),
    ...calls.flatMap((call, index) => [
      chunk({
        tool_calls: [
          { index, id: `call_${n}_${index}`, type: "function", function: { name: call.name, arguments: "" } },
        ],
      }),
      ...pieces(argumentsOf(call)).map((piece) => chunk({ tool_calls: [{ index, function: { arguments: piece } }] })),
    ]),
    chunk({}, cut ? "length" : calls.length ? "tool_calls" : "stop"),
    {
      choices: [],
      usage: {
        prompt_tokens: usage.input,
        completion_tokens: usage.output,
        prompt_tokens_details: { cached_tokens: usage.cached ?? 0 },
      },
    },
    "[DONE]",
  ];
}

function anthropic({ text, reasoning, calls = [], cut, usage }: Required<Said>, n: number) {
  const blocks = [
    reasoning && [
      { type: "thinking", thinking: "", signature: "" },
      ...pieces(reasoning).map((thinking) => ({ type: "thinking_delta", thinking })),
      { type: "signature_delta", signature: `signed:${reasoning}` },
    ],
    // The real API, too, opens a text block that it may leave empty.
    [{ type: "text", text: "" }, ...pieces(text).map((piece) => ({ type: "text_delta", text: piece }))],
    ...calls.map((call, at) => [
      { type: "tool_use", id: `toolu_${n}_${at}`, name: call.name, input: {} },
      ...pieces(argumentsOf(call)).map((partial_json) => ({ type: "input_json_delta", partial_json })),
    ]),
  ].filter(Boolean);
  const { input, output, cached = 0 } = usage;
  return [
    {
      type: "message_start",
      message: {
        content: [],
        usage: { input_tokens: input - cached, cache_read_input_tokens: cached, output_tokens: 1 },
      },
    },
    ...blocks.flatMap(([content_block, ...deltas], index) => [
      { type: "content_block_start", index, content_block },
      ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
      { type: "content_block_stop", index },
    ]),
    {
      type: "message_delta",
      delta: { stop_reason: cut ? "max_tokens" : calls.length ? "tool_use" : "end_turn" },
      usage: { output_tokens: output },
    },
    { type: "message_stop" },
  ];
}

export const dialects = ["responses", "chat", "anthropic"] as const;
export type DialectName = (typeof dialects)[number];

export function eventsOf(dialect: DialectName, said: Said, n = 1, body = {}) {
  return { responses, chat, anthropic }[dialect]({ usage: { input: 10, output: 5 }, ...said }, n, body);
}

export const frame = (event) =>
  typeof event === "string"
    ? `data: ${event}\n\n`
    : `${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`;

export const sse = (events) => events.map(frame).join("");
