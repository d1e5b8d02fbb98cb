import { json } from "node:stream/consumers";
import { TroupeError } from "troupe";
import { backendConformance, scriptedBackend } from "troupe/testing";
import { describe, expect, test, vi } from "vitest";
import { listen } from "../../packages/backends/test/provider/server.ts";
import { importBlock, troupeOf } from "./page.ts";

describe.each([
  ["answer.ts", "answer", [200, '{"text":"Hi."}'], [429, '{"error":"rate_limited"}']],
  [
    "stream-answer.ts",
    "streamAnswer",
    [200, 'data: {"text":"Hi."}\n\ndata: {"done":true}\n\n'],
    [200, 'data: {"error":"rate_limited"}\n\n'],
  ],
])("%s of embedding.md", (file, name, answered, failed) => {
  async function served(script) {
    const { [name]: handle } = await importBlock("embedding.md", file);
    const backend = scriptedBackend(script);
    const troupe = await troupeOf({ assistant: { agent: { backend } } });
    const handled = [];
    const { url } = await listen((_, response) => handled.push(handle(troupe, "ann", "Hello.", response)));
    return { url, backend, handled };
  }

  test("gives the answer, or the code of the failure", async () => {
    const { url, backend } = await served(["Hi.", new TroupeError("rate_limited", "Busy.")]);
    const get = () => fetch(url).then(async (response) => [response.status, await response.text()]);
    expect([await get(), await get()]).toEqual([answered, failed]);
    expect(backend.calls[0].turn.conversation).toBe("user:ann");
  });

  test("cancels the turn when the caller hangs up", async () => {
    const { url, backend, handled } = await served();
    const caller = new AbortController();
    const call = fetch(url, { signal: caller.signal }).then((response) => response.text());
    const { turn } = await backend.next();
    caller.abort();
    await expect(call).rejects.toThrow();
    await vi.waitUntil(() => turn.signal.aborted, { timeout: 45_000 });
    await Promise.all(handled);
    expect(turn.signal.reason.code).toBe("cancelled");
  });
});

describe("the backend of custom-backends.md", async () => {
  const { default: backend } = await importBlock("custom-backends.md", "lab.ts");
  async function member() {
    const { url } = await listen(async (request, response) => {
      const transcript = await json(request).catch(() => []);
      response.end(JSON.stringify({ text: transcript.map(({ role }) => role).join() }));
    });
    return { backend, url };
  }

  test("sends the conversation so far", async () => {
    const troupe = await troupeOf({ a: { agent: await member() } });
    await troupe.ask("a", "One.", { messages: [{ role: "system", content: "Be brief." }] });
    expect((await troupe.ask("a", "Two.")).text).toBe("system,user,assistant,user");
  });

  test("conforms", async () => {
    for (const { name, run } of backendConformance(await member())) await expect(run(), name).resolves.toBeUndefined();
  });
});
