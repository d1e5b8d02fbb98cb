import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { createRequire } from "node:module";
import { pipeline } from "node:stream";
import { fileURLToPath } from "node:url";
import { manualClock } from "troupe/testing";
import { Agent } from "undici";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { calling, troupeWithTools } from "../../../test/calling-model.ts";
import { tcpProxy } from "../../../test/ports.ts";
import { ToolHub } from "../hub.ts";

const everything = createRequire(import.meta.url).resolve("@modelcontextprotocol/server-everything/dist/index.js");
const fixture = (name) => fileURLToPath(new URL(`../../../test/${name}`, import.meta.url));
const onStdio = { command: process.execPath, args: [everything, "stdio"] };
const awkward = { command: process.execPath, args: [fixture("awkward-mcp-server.mjs")] };
const echo = ["echo", { message: "hi" }];
const slowCall = ["trigger-long-running-operation", { duration: 100, steps: 1 }];

async function onHttp() {
  const execArgv = ["--import", fixture("loopback-only.mjs")];
  const child = fork(everything, ["streamableHttp"], { execArgv, env: { PORT: "0" }, silent: true });
  const exited = once(child, "exit");
  const stop = () => (child.kill("SIGKILL") ? exited : undefined);
  onTestFinished(stop);
  const log = [];
  child.stdout.on("data", (text) => log.push(String(text)));
  const [chosen] = await once(child, "message");
  return { mcp: { url: `http://127.0.0.1:${chosen}/mcp` }, port: chosen, stop, log: () => log.join("") };
}

async function serving(handle) {
  const server = createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

function isRunning(pid) {
  try {
    return process.kill(Number(pid), 0);
  } catch {
    return false;
  }
}

describe.each([
  ["stdio", async () => onStdio],
  ["streamable HTTP", async () => (await onHttp()).mcp],
])("server-everything over %s", (_, start) => {
  test("offers the allowed tools, and passes on text, images, resources and errors", async () => {
    const allow = [
      "echo",
      "get-resource-links",
      "get-resource-reference",
      "get-structured-content",
      "get-sum",
      "get-tiny-image",
    ];
    const { troupe, results, offered, requests } = await troupeWithTools([
      { mcp: await start(), allow, needsApproval: ["get-sum"] },
    ]);
    const asked = [];
    troupe.on("approval.requested", ({ id, tool }) => asked.push(tool) && troupe.decide(id, { approve: true }));
    const shown = await results(
      echo,
      ["get-sum", { a: 2, b: 3 }],
      ["get-tiny-image"],
      ["get-resource-links", { count: null }],
      ["get-resource-reference", { resourceType: "Blob" }],
      ["get-resource-reference", { resourceId: -1 }],
      ["get-structured-content", { location: "Chicago" }],
      ["get-sum", { a: "two" }],
      ["get-env"],
    );
    const expected = [
      /^Echo: hi$/,
      /is 5/,
      /image/,
      /\]\(demo:/,
      /Resource 1: /,
      /Invalid resourceId/,
      /"temperature"/,
      /Invalid arguments/,
      /no tool/,
    ];
    expect(shown).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
    expect(offered().sort()).toEqual(allow);
    expect(asked).toEqual(["get-sum"]);
    expect(JSON.stringify(requests[1].messages.at(-1))).toContain("data:image/png;base64,");
  });

  test("a call that times out leaves the connection usable", async () => {
    const clock = manualClock();
    const { troupe, results } = await troupeWithTools([{ mcp: await start(), timeoutMs: 1000 }], { clock });
    let shown = [];
    for await (const event of troupe.stream("x", calling(slowCall, echo))) {
      if (event.type === "tool_result" && !event.isError) await clock.advance(1000);
      if (event.type === "reply") shown = JSON.parse(event.reply.text);
    }
    expect(shown).toEqual([expect.stringContaining("timed out"), "Echo: hi"]);
    expect(await results(echo)).toEqual(["Echo: hi"]);
  });
});

describe("on stdio", () => {
  test("the server sees its own variables and none of ours, and its key goes no further", async () => {
    const env = { OUR_SECRET: "ours", PATH: "/usr/bin" };
    const { results } = await troupeWithTools(
      [{ mcp: { ...onStdio, env: { THEIR_KEY: "sk-very-secret" } }, prefix: "e_" }],
      { env },
    );
    const seen = JSON.parse((await results(["e_get-env"]))[0]);
    expect(seen).toMatchObject({ PATH: expect.any(String), THEIR_KEY: "[redacted]" });
    expect(seen).not.toHaveProperty("OUR_SECRET");
  });

  test.each(["close", "stop"])("one process serves a pool, and %s ends it even behind a launcher", async (end) => {
    const mcp = { command: "sh", args: ["-c", '"$0" "$1" stubborn; true', awkward.command, ...awkward.args] };
    const { troupe } = await troupeWithTools([{ mcp }], { ensemble: { strategy: "pool", size: 3 } });
    const asks = ["a", "b", "c"].map((conversation) => troupe.ask("x", calling(["process_id"]), { conversation }));
    const pids = new Set((await Promise.all(asks)).flatMap(({ text }) => JSON.parse(text)));
    expect([...pids].map(isRunning)).toEqual([true]);
    await (end === "close" ? troupe.close() : troupe.stop("x"));
    // With its parent gone, it stays a zombie until init reaps it.
    await expect.poll(() => [...pids].map(isRunning), { timeout: 30_000 }).toEqual([false]);
  });

  test("a death in mid-call is a result with the server's last words, and the next call starts it again", async () => {
    const { troupe, results } = await troupeWithTools([{ mcp: { ...awkward, env: { SERVER_KEY: "sk-very-secret" } } }]);
    const { text } = await troupe.ask("x", JSON.stringify([[["process_id"]], [["die"]], [["process_id"]]]));
    const [before, death, after] = JSON.parse(text);
    expect(death).toMatch(/out of cheese, with \[redacted\].*code 3/s);
    expect([isRunning(before), isRunning(after)]).toEqual([false, true]);
    expect(await results(["odd", { a: 1 }])).toEqual([after]);
  });

  test("a server with no tools puts nothing on our stdout", async () => {
    const debug = vi.spyOn(console, "debug");
    onTestFinished(() => debug.mockRestore());
    const { results } = await troupeWithTools([{ mcp: { ...awkward, args: [...awkward.args, "toolless"] } }]);
    expect(await results(["die"])).toEqual([expect.stringContaining("no tool")]);
    expect(debug).not.toHaveBeenCalled();
  });

  test("every page of the list is offered, and so are later changes", async () => {
    const { results, offered } = await troupeWithTools([{ mcp: awkward }]);
    await results(["grow"]);
    expect(offered()).toEqual(["process_id", "die", "grow", "odd"]);
    expect(await results(["grown"])).toEqual([expect.stringMatching(/^\d+$/)]);
  });

  test.each([
    [[{ mcp: awkward, allow: ["dye"] }], "invalid_config", /no tool "dye", which allow names. It has: die/],
    [[{ mcp: awkward, needsApproval: ["dye"] }], "invalid_config", /needsApproval names/],
    [[{ mcp: awkward }, { name: "die", run() {} }], "invalid_config", /two tools named "die".*prefix/],
    [[{ mcp: { command: "no-such-mcp-server" } }], "invalid_config", /"no-such-mcp-server" is not on PATH/],
    [[{ mcp: { command: process.execPath, args: ["-e", "throw 'no config'"] } }], "connection", /no config/],
  ])("a faulty entry fails the request before the model is paid (%#)", async (tools, code, message) => {
    const { results, requests } = await troupeWithTools(tools);
    await expect(results(["die"])).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    expect(requests).toEqual([]);
  });
});

describe("over HTTP", () => {
  test("a death in mid-call is a result, a restarted server is found again, and close ends the session", async () => {
    const first = await onHttp();
    const proxy = await tcpProxy(first.port);
    const { troupe, results } = await troupeWithTools([{ mcp: { url: `${proxy.url}/mcp` } }]);
    let shown = [];
    for await (const event of troupe.stream("x", calling(slowCall, echo))) {
      if (event.type === "tool_result" && !event.isError) {
        proxy.port = undefined;
        await first.stop();
      }
      if (event.type === "reply") shown = JSON.parse(event.reply.text);
    }
    expect(shown[0]).toMatch(/MCP server at http:\/\/127\.0\.0\.1:\d+ failed/);
    await expect(results(echo)).rejects.toMatchObject({ code: "connection", retryable: true });

    const second = await onHttp();
    proxy.port = second.port;
    expect(await results(echo)).toEqual(["Echo: hi"]);
    await troupe.close();
    await expect.poll(second.log, { timeout: 30_000 }).toMatch(/termination/);
  });

  test("a session that the server has forgotten is opened anew, unnoticed", async () => {
    const { mcp, log } = await onHttp();
    const { results } = await troupeWithTools([{ mcp }]);
    await results(echo);
    const [, session] = /initialized with ID: (\S+)/.exec(log());
    expect((await fetch(mcp.url, { method: "DELETE", headers: { "mcp-session-id": session } })).ok).toBe(true);
    expect(await results(echo, echo)).toEqual(["Echo: hi", "Echo: hi"]);
  });

  test("requests go through the troupe's own dispatcher", async () => {
    const agent = new Agent();
    const dispatch = vi.spyOn(agent, "dispatch");
    const hub = new ToolHub({ env: {}, dispatcher: async () => agent });
    const { specs } = await hub.open([{ mcp: (await onHttp()).mcp, allow: ["echo"] }], new AbortController());
    await hub.close();
    await agent.close();
    expect(specs).toMatchObject([{ name: "echo" }]);
    expect(dispatch.mock.calls.map(([{ method }]) => method)).toEqual(expect.arrayContaining(["POST", "DELETE"]));
  });

  test("a refused key is an auth error that does not show it", async () => {
    const origin = await serving(({ headers }, response) =>
      response.writeHead(401).end(`bad ${headers.authorization}`),
    );
    const mcp = { url: `${origin}/sk-in-path`, headers: { Authorization: "Bearer sk-very-secret" } };
    const error = await (await troupeWithTools([{ mcp }])).results(echo).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "auth", status: 401, message: expect.stringContaining("bad [redacted]") });
    expect(error.message).not.toContain("sk-");
  });

  test("a redirect within the origin is followed", async () => {
    const { port } = await onHttp();
    const origin = await serving((incoming, response) => {
      const { url, method, headers } = incoming;
      if (url === "/old") return response.writeHead(307, { location: "/mcp" }).end();
      const passed = request({ host: "127.0.0.1", port, path: url, method, headers }, (answer) =>
        pipeline(answer, response.writeHead(answer.statusCode, answer.headers), () => {}),
      );
      incoming.pipe(passed.on("error", () => response.destroy()));
    });
    const { results } = await troupeWithTools([{ mcp: { url: `${origin}/old` } }]);
    expect(await results(echo)).toEqual(["Echo: hi"]);
  });

  test("the headers do not follow a redirect to another origin", async () => {
    const elsewhere = vi.fn((_, response) => response.end());
    const location = await serving(elsewhere);
    const url = await serving((_, response) => response.writeHead(307, { location }).end());
    const { results } = await troupeWithTools([{ mcp: { url, headers: { "x-api-key": "sk-very-secret" } } }]);
    await expect(results(echo)).rejects.toThrow(/Redirect to .* not followed/);
    expect(elsewhere).not.toHaveBeenCalled();
  });
});
