import { expect, test } from "vitest";
import { listening } from "../../test/raw-http.ts";
import { createFetcher } from "./fetch-public.ts";

// Every address here is the mock's. One spelling of it plays the internet, and the other a private network.
const [outside, inside] = ["127.0.0.1", "::ffff:127.0.0.1"];
const hosts = { "files.example": [outside], "intranet.example": [inside], "both.example": [outside, inside] };

async function mock(limits = {}, signal = undefined) {
  const [paths, lookups] = [[], []];
  const { port } = new URL(
    await listening(({ url }, response) => {
      paths.push(url);
      const redirect = (location) => response.writeHead(302, { location }).end();
      if (url === "/file") response.writeHead(200, { "content-type": "text/csv; charset=utf-8" }).end("x".repeat(60));
      else if (url.startsWith("/to/")) redirect(decodeURIComponent(url.slice(4)));
      else if (url === "/loop") redirect(url);
      else if (url === "/declared") response.writeHead(200, { "content-length": 101 }).flushHeaders();
      else if (url === "/endless") response.write("x".repeat(101));
      else if (url === "/stalled") response.write("x");
      else if (url === "/packed") response.writeHead(200, { "content-encoding": "gzip" }).end();
      else response.writeHead(404).end("a private page");
    }),
  );
  const network = {
    resolve: async (host) => lookups.push(host) && (hosts[host] ?? Promise.reject(new Error("ENOTFOUND"))),
    isPublic: (address) => address === outside,
  };
  const fetcher = createFetcher({ maxFetchBytes: 100, fetchTimeoutMs: 50_000, ...limits }, signal, network);
  const at = (path, host = "files.example") => `http://${host}:${port}${path}`;
  return { get: (path, host) => fetcher(new URL(at(path, host))), at, paths, lookups };
}

test("follows a redirect, and connects to the address that it checked", async () => {
  const { get, lookups } = await mock();
  expect(await get("/to/%2Ffile")).toEqual({ bytes: Buffer.from("x".repeat(60)), mediaType: "text/csv" });
  expect(lookups).toEqual(["files.example", "files.example"]);
});

test("goes to no private address, directly or by redirect, and does not say which names exist", async () => {
  const { get, at, paths } = await mock();
  for (const host of ["intranet.example", "both.example", "unknown.example", `[${inside}]`, "localhost."]) {
    await expect(get("/file", host)).rejects.toThrow(/is not at a public address/);
    await expect(get(`/to/${encodeURIComponent(at("/file", host))}`)).rejects.toThrow(/is not at a public address/);
  }
  expect(paths).not.toContain("/file");
});

test.each([
  ["/loop", /redirects more than 3/],
  [`/to/${encodeURIComponent(import.meta.url)}`, /not at an http/],
  ["/declared", /past the 100 bytes/],
  ["/endless", /past the 100 bytes/],
  ["/packed", /compressed/],
  ["/missing", /answered 404\.$/],
])("refuses a bad answer (%#)", async (path, why) => {
  await expect((await mock()).get(path)).rejects.toMatchObject({
    code: "invalid_input",
    message: expect.stringMatching(why),
  });
});

test("the URLs of one request share its bytes", async () => {
  const { get } = await mock();
  await get("/file");
  await expect(get("/file")).rejects.toThrow(/past the 100 bytes/);
});

test("gives up at its time limit, and when its caller does", async () => {
  await expect((await mock({ fetchTimeoutMs: 50 })).get("/stalled")).rejects.toThrow(/within 50 ms/);
  const controller = new AbortController();
  const fetching = (await mock({}, controller.signal)).get("/stalled");
  controller.abort();
  await expect(fetching).rejects.toMatchObject({ code: "cancelled" });
});
