import { connect } from "troupe/client";
import { expect, test, vi } from "vitest";
import { launch, mockProvider } from "../test/example.ts";

async function service(env = {}) {
  const { child, seen, ended } = launch(["express-service"], { env: { ...env, PORT: "0" } });
  await vi.waitUntil(() => /As bob.*\n/.test(seen.stdout) || child.exitCode !== null, { timeout: 45_000 });
  expect(seen.stderr).toBe("");
  const [url] = /http:[^ ]+(?=\/chat)/.exec(seen.stdout);
  const [ann, bob] = seen.stdout.match(/(?<=Bearer )[\w-]+/g);

  async function chat(key, message) {
    const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
    const response = await fetch(`${url}/chat`, { method: "POST", headers, body: JSON.stringify({ message }) });
    return response.ok ? (await response.json()).text : response.status;
  }
  return { child, ended, url, ann, bob, chat };
}

test("offline, each user has a conversation of their own, by either door", async () => {
  const { url, ann, bob, chat } = await service();
  const [first, again] = ["(scripted) Hello! I don't think we have met.", "(scripted) Good to see you again."];
  expect([await chat(ann, "a"), await chat(ann, "b"), await chat(bob, "c")]).toEqual([first, again, first]);
  expect([await chat("wrong", "d"), await chat(ann, " ")]).toEqual([401, 400]);

  const client = connect(`${url}/ai`, { token: bob });
  expect((await client.ask("assistant", "e")).text).toBe(again);
  expect((await client.history("assistant")).items.map(({ prompt }) => prompt)).toEqual(["c", "e"]);
  await expect(connect(`${url}/ai`).list()).rejects.toMatchObject({ code: "auth" });
});

test("on a model, it answers the request that is open at SIGTERM, and then exits", async () => {
  const { env } = await mockProvider((last) => {
    child.kill("SIGTERM");
    return { content: `You said ${last}` };
  });
  const { child, ended, ann, chat } = await service(env);
  expect(await chat(ann, "hello")).toBe("You said hello");
  expect(await ended).toMatchObject({ code: 0 });
});
