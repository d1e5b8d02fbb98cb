import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { getRequestListener } from "@hono/node-server";
import { createMcpHandler } from "@modelcontextprotocol/server";
import { describe, expect, onTestFinished, test } from "vitest";
import { calling, troupeWithTools } from "../../../test/calling-model.ts";
import { modernServers } from "../../../test/modern-mcp-server.mjs";
import { listen } from "../../../test/provider/server.ts";
import { revisions, scriptedMcpServer } from "../../../test/scripted-mcp-server.ts";

const program = fileURLToPath(new URL("../../../test/modern-mcp-server.mjs", import.meta.url));
const onStdio = { command: process.execPath, args: [program] };
const patiently = { timeout: 30_000 };

async function onHttp(onHang = undefined) {
  const announceChange = () => handler.notify.toolsChanged();
  const handler = createMcpHandler(modernServers({ announceChange, onHang }), {
    legacy: "reject",
    responseMode: "sse",
  });
  onTestFinished(() => handler.close());
  const headers = [];
  const { url, server } = await listen(getRequestListener(handler.fetch, { overrideGlobalObjects: false }));
  server.on("request", (request) => headers.push(request.headers));
  const count = (method) => headers.filter((sent) => sent["mcp-method"] === method).length;
  return { mcp: { url }, server, headers, count };
}

describe.each([
  ["stdio", async () => onStdio],
  ["HTTP", async () => (await onHttp()).mcp],
])("a server of revision 2026-07-28 alone, over %s", (_, start) => {
  test("has its tools called and its instructions read", async () => {
    const { results, requests } = await troupeWithTools([{ mcp: await start(), instructions: true }]);
    expect(await results(["echo", { region: "eu" }])).toEqual(['{"region":"eu"}']);
    expect(requests[0].messages[0].content).toContain("Call login first.");
  });

  test("announces changes to a list that has not expired", async () => {
    const { results, offered } = await troupeWithTools([{ mcp: await start() }]);
    for (const name of ["grown5", "grown6"]) {
      await results(["grow"]);
      await expect.poll(() => results(["pid"]).then(offered), patiently).toContain(name);
    }
  });
});

test("a newer server on stdio is kept between turns, and started again after its death", async () => {
  const { results } = await troupeWithTools([{ mcp: onStdio }]);
  const [first] = await results(["pid"]);
  expect(await results(["pid"])).toEqual([first]);
  expect(await results(["die"])).toEqual([expect.stringContaining("code 3")]);
  const [second] = await results(["pid"]);
  expect(second).toMatch(/^\d+$/);
  expect(second).not.toBe(first);
});

describe("a newer server on HTTP", () => {
  test("gets the arguments that it wants as headers, and is not listed again for each turn", async () => {
    const { mcp, headers, count } = await onHttp();
    const { results } = await troupeWithTools([{ mcp }]);
    for (let turn = 0; turn < 5; turn++) await results(["echo", { region: "eu" }]);
    const calls = headers.filter((sent) => sent["mcp-method"] === "tools/call");
    expect(calls.map((sent) => sent["mcp-param-region"])).toEqual(Array(5).fill("eu"));
    expect(count("tools/list")).toBeLessThanOrEqual(2);
    expect(count("subscriptions/listen")).toBe(1);
  });

  test("that drops its connections fails the call in flight, which is not sent again, and is subscribed to anew", async () => {
    const { mcp, server, count } = await onHttp(() => setImmediate(() => server.closeAllConnections()));
    const { results } = await troupeWithTools([{ mcp }]);
    expect(await results(["hang"])).toEqual([expect.stringMatching(/MCP server at .* failed/)]);
    expect(count("tools/call")).toBe(1);
    expect(await results(["echo"])).toEqual(["{}"]);
    await expect.poll(() => count("subscriptions/listen"), patiently).toBe(2);
  });

  test("sees a cancel as the end of the call's request", async () => {
    const caller = new AbortController();
    let cancelled: Promise<unknown> | undefined;
    const { mcp } = await onHttp((signal) => {
      cancelled = once(signal, "abort");
      caller.abort();
    });
    const { troupe, results } = await troupeWithTools([{ mcp }]);
    const asked = troupe.ask("x", calling(["hang"]), { signal: caller.signal });
    await expect(asked).rejects.toMatchObject({ code: "cancelled" });
    await cancelled;
    expect(await results(["echo"])).toEqual(["{}"]);
  });

  test("whose list expires at once is listed for each turn", async () => {
    const { mcp, script } = await scriptedMcpServer("2026-07-28");
    const { results } = await troupeWithTools([{ mcp }]);
    await results(["say"]);
    script.tools = [{ name: "other", inputSchema: { type: "object" } }];
    expect(await results(["other"])).toEqual(["ran"]);
  });

  test("that asks for a person's input gives an error result, and stays connected", async () => {
    const { mcp, methods } = await scriptedMcpServer("2026-07-28");
    const { results } = await troupeWithTools([{ mcp }]);
    const params = { message: "Sure?", requestedSchema: { type: "object", properties: {} } };
    const result = { resultType: "input_required", inputRequests: { sure: { method: "elicitation/create", params } } };
    expect(await results(["say", { result }])).toEqual([expect.stringContaining("elicitation")]);
    expect(await results(["say"])).toEqual(["ran"]);
    expect(methods().filter((method) => method === "server/discover")).toHaveLength(1);
  });

  test.each([
    { status: 200, code: -32022 },
    { status: 404, code: -32601 },
    { status: 400, code: -32602 },
  ])("may refuse initialize with %o", async (refusal) => {
    const { mcp } = await scriptedMcpServer("2026-07-28", { refusal });
    expect(await (await troupeWithTools([{ mcp }])).results(["say"])).toEqual(["ran"]);
  });
});

test("an older server is sent nothing that it does not know", async () => {
  const { mcp, methods } = await scriptedMcpServer("2025-11-25");
  const { results } = await troupeWithTools([{ mcp }]);
  await results(["say"]);
  await results(["say"]);
  expect(methods()).toEqual(["initialize", "notifications/initialized", "tools/list", "tools/call", "tools/call"]);
});

test.each([revisions, revisions.toReversed()])("a server that moves from %s to %s is followed", async (from, to) => {
  const { mcp, script } = await scriptedMcpServer(from);
  const { troupe, results } = await troupeWithTools([{ mcp, needsApproval: true }]);
  troupe.on("approval.requested", ({ id }) => {
    script.revision = to;
    troupe.decide(id, { approve: true });
  });
  expect(await results(["say"])).toEqual(["ran"]);
});

test.each([
  [{ status: 400, code: -32022 }, /Refused server\/discover/],
  [{ status: 200, code: -32603 }, /Refused initialize/],
])("a server that takes neither revision fails with the refusal that says most (%o)", async (refusal, message) => {
  const { mcp } = await scriptedMcpServer("2099-01-01", { refusal });
  const failed = (await troupeWithTools([{ mcp }])).results(["say"]);
  await expect(failed).rejects.toMatchObject({ code: "connection", message: expect.stringMatching(message) });
});

describe.each(revisions)("a server's instructions in %s", (revision) => {
  async function systemPromptWith(instructions, entry) {
    const { mcp } = await scriptedMcpServer(revision, { instructions });
    const tools = [{ mcp: { ...mcp, headers: { "x-api-key": "sk-very-secret" } }, ...entry }];
    const { results, requests } = await troupeWithTools(tools, { agent: { instructions: "Be brief." } });
    await results(["say"]);
    return requests[0].messages[0].content;
  }

  test("follow the member's own, under the names that the model sees, with keys redacted", async () => {
    expect(await systemPromptWith("Log in with sk-very-secret.", { instructions: true, prefix: "crm_" })).toBe(
      "Be brief.\n\nFrom the MCP server that provides crm_say:\nLog in with [redacted].",
    );
  });

  test.each([
    ["Log in.", {}],
    ["Log in.", { instructions: false }],
    [" ", { instructions: true }],
    [null, { instructions: true }],
  ])("%j add nothing with %o", async (instructions, entry) => {
    expect(await systemPromptWith(instructions, entry)).toBe("Be brief.");
  });

  test("are cut to 20,000 characters", async () => {
    expect(await systemPromptWith("x".repeat(50_000), { instructions: true })).toMatch(/:\nx{20000}$/);
  });
});
