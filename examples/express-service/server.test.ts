import { connect } from "troupe/client";
import { expect, onTestFinished, test, vi } from "vitest";

test("each user has a conversation of their own, by either door", async () => {
  vi.stubEnv("USERS", "ann:key1,bob:key2");
  vi.stubEnv("PORT", "0");
  const printed = vi.spyOn(console, "log").mockImplementation(() => {});
  onTestFinished((await import("./server.ts")).shutDown);
  const [url] = printed.mock.lastCall;

  async function chat(key, message) {
    const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
    const response = await fetch(`${url}/chat`, { method: "POST", headers, body: JSON.stringify({ message }) });
    return response.ok ? (await response.json()).text : response.status;
  }
  const [first, again] = ["Hello! I don't think we have met.", "Good to see you again."];
  expect([await chat("key1", "a"), await chat("key1", "b"), await chat("key2", "c")]).toEqual([first, again, first]);
  expect([await chat("key3", "d"), await chat("key1", " ")]).toEqual([401, 400]);

  const bob = connect(`${url}/ai`, { token: "key2" });
  expect((await bob.ask("assistant", "e")).text).toBe(again);
  expect((await bob.history("assistant")).items.map(({ prompt }) => prompt)).toEqual(["c", "e"]);
  await expect(connect(`${url}/ai`).list()).rejects.toMatchObject({ code: "auth" });
});
