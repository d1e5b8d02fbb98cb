import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { troupeWithTools } from "../../test/calling-model.ts";
import { provider, stream, troupeOf } from "../../test/provider/server.ts";
import { chunk, dialects, eventsOf, sse } from "../../test/provider/streams.ts";
import { scriptedMcpServer } from "../../test/scripted-mcp-server.ts";

const id = "1234567890123456789";
const toolTaking = (input, options = {}) => ({ name: "find", input, run: vi.fn(() => "ran"), ...options });

test.each([
  [`{"id":${id}}`, id],
  [`{"a":[1,{"b": -${id}}]}`, `-${id}`],
  [`{"a":"\\\\","b":${id}}`, id],
  ...[
    "9007199254740993",
    "1234567890123456800",
    `${id}.0`,
    "1.234567890123456789E18",
    "123456789012345678901234567890",
    "1e400",
    "-1e400",
    "1e-400",
  ].map((number) => [`{"n":${number}}`, number]),
])("%s is refused with advice, before anyone is asked to approve it", async (text, number) => {
  const tool = toolTaking({ type: "object" }, { needsApproval: true });
  const [shown] = await (await troupeWithTools([tool])).results(["find", text]);
  expect(shown).toContain(`Invalid arguments: ${number} cannot be passed as a number`);
  expect(shown).toContain("in quotes");
  expect(tool.run).not.toHaveBeenCalled();
});

test.each([
  '{"a":0.1,"b":3.141592653589793238,"c":-0.000000000000000001,"d":0.0000000000000000,"e":0e5}',
  '{"a":9007199254740991,"b":-9007199254740992,"c":1000000000000000000}',
  '{"a":6.02214076e23,"b":1.7976931348623157e308,"c":5e-324,"d":1E+21}',
  `{"id":"${id}","${id}":true,"text":"a \\": ${id}, [1e400]","f":false}`,
])("%s reaches the tool as JSON.parse reads it", async (text) => {
  const tool = toolTaking({ type: "object" });
  expect(await (await troupeWithTools([tool])).results(["find", text])).toEqual(["ran"]);
  expect(tool.run.mock.calls[0][0]).toEqual(JSON.parse(text));
});

test("a model that quotes the number for a numeric field is told not to round it", async () => {
  const { results } = await troupeWithTools([toolTaking(z.object({ id: z.number() }))]);
  const [long, short] = await results(["find", { id }], ["find", { id: "123456" }]);
  expect(long).toMatch(/expected number.*do not round/s);
  expect(short).not.toContain("round");
});

test("an MCP server is never sent the rounded number", async () => {
  const { mcp, received } = await scriptedMcpServer("2025-11-25");
  await (await troupeWithTools([{ mcp }])).results(["say", `{"id":${id}}`], ["say", { id }]);
  expect(received.filter(({ method }) => method === "tools/call").map(({ params }) => params.arguments)).toEqual([
    { id },
  ]);
});

describe.each(dialects)("in %s", (dialect) => {
  const call = (text) => ({ calls: [{ name: "find", arguments: text }] });

  test("the model can mend the call, and no event, approval or request shows a rounded number", async () => {
    const server = await provider(call(`{"id":${id}}`), call(`{"id":"${id}"}`), "Found.");
    const tool = toolTaking(z.object({ id: z.coerce.bigint() }), { needsApproval: true });
    const { troupe, run } = await troupeOf(server.member(dialect, { tools: [tool] }));
    troupe.on("approval.requested", (approval) => troupe.decide(approval.id, { approve: true }));
    const { of } = await run();
    expect(of("tool_use").map(({ input }) => input)).toEqual([{ id }, { id }]);
    expect(of("approval").map(({ approval }) => approval.input)).toEqual([{ id }]);
    expect(tool.run.mock.calls.map(([input]) => input)).toEqual([{ id: BigInt(id) }]);
    expect(server.requests.at(-1).text).not.toContain(String(Number(id)));
  });

  test.each([id, "9007199254740993", "1e400"])("%s keeps its digits in arguments sent as an object", async (number) => {
    const input = { id: "NUMBER" };
    const item = { type: "function_call", id: "fc_1", call_id: "call_1", name: "find", arguments: input };
    const events = {
      chat: [chunk({ tool_calls: [{ index: 0, id: "call_1", function: item }] }, "tool_calls"), "[DONE]"],
      responses: [{ type: "response.completed", response: { status: "completed", output: [item] } }],
      anthropic: eventsOf("anthropic", call("")).map((event) =>
        event.content_block?.type === "tool_use"
          ? { ...event, content_block: { ...event.content_block, input } }
          : event,
      ),
    };
    const server = await provider(stream(sse(events[dialect]).replace('"NUMBER"', number)), "Found.");
    server.settings.strict = false;
    const tool = toolTaking(z.object({ id: z.union([z.string(), z.number()]) }));
    await (await troupeOf(server.member(dialect, { tools: [tool] }))).ask();
    expect(tool.run.mock.calls.map(([given]) => given)).toEqual([{ id: number }]);
  });
});
