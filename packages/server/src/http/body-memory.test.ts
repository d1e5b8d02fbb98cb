import v8 from "node:v8";
import { scriptedBackend } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { served } from "../../test/served.ts";

const smallHeap = { ...v8.getHeapStatistics(), heap_size_limit: 16_000_000 };
vi.spyOn(v8, "getHeapStatistics").mockReturnValue(smallHeap);

const ask = "/v1/ensembles/a/ask";
const body = { prompt: "x".repeat(60_000), ephemeral: true };

test("the bodies of open calls are limited together, for each tenant by its share", async () => {
  const backend = scriptedBackend();
  const authorize = ({ headers }) => ({ tenant: headers.get("x-user") ?? "ann" });
  const { post } = await served({ ensembles: { a: { agent: { backend } } } }, { maxOpenBodyBytes: 100_000, authorize });
  const first = post(ask, body);
  const call = await backend.next();
  const refused = await post(ask, body);
  expect([refused.status, refused.headers.get("retry-after")]).toEqual([429, "1"]);
  expect((await refused.json()).error).toMatchObject({ code: "overloaded", retryable: true });

  const ofBob = post(ask, { prompt: "x".repeat(45_000) }, { headers: { "x-user": "bob" } });
  (await backend.next()).respond("done");
  call.respond("done");
  expect([(await first).status, (await ofBob).status]).toEqual([200, 200]);

  const alone = post(ask, { prompt: "x".repeat(300_000) });
  (await backend.next()).respond("done");
  expect((await alone).status).toBe(200);
});

test("JSON of too many values for the heap is refused before it is parsed, and text that looks like it is not", async () => {
  const { post } = await served({ ensembles: { a: { agent: { backend: "echo" } } } });
  const values = Array.from({ length: 30_000 }, () => ({}));
  expect((await post("/v1/ensembles/a/notify", { conversation: "ends with \\", event: values })).status).toBe(413);
  expect((await post(ask, { prompt: `\\"${JSON.stringify(values)}` })).status).toBe(200);
});
