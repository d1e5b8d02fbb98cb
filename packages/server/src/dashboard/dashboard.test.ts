import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { served } from "../../test/served.ts";

const config = { ensembles: { confidential: { agent: { backend: "echo" } } } };
const asBrowser = (url, headers = {}) => fetch(url, { headers: { accept: "text/html,*/*", ...headers } });

test("the page needs no token, tells nothing of the troupe, and is under 150 KB gzipped", async () => {
  const { url } = await served(config, { token: "hush-hush" });
  const response = await asBrowser(url);
  const html = await response.text();
  expect([response.status, response.headers.get("content-type")]).toEqual([200, "text/html; charset=utf-8"]);
  expect(html).toContain("Votes by round");
  expect(html).not.toMatch(/confidential|hush-hush/);
  expect(gzipSync(html).length).toBeLessThan(150_000);
});

test("its policy allows its own script and style, calls to its own server, and nothing else", async () => {
  const response = await asBrowser((await served(config)).url);
  const html = await response.text();
  const hashOf = (tag) => {
    const [, content] = new RegExp(`<${tag}>(.*?)</${tag}>`, "s").exec(html);
    return `'sha256-${createHash("sha256").update(content).digest("base64")}'`;
  };
  expect(response.headers.get("content-security-policy").split("; ")).toEqual([
    "default-src 'none'",
    `script-src ${hashOf("script")}`,
    `style-src ${hashOf("style")}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types dompurify",
  ]);
});

test("a browser that has the page is not sent it again", async () => {
  const { url } = await served(config);
  const etag = (await asBrowser(url)).headers.get("etag");
  expect((await asBrowser(url, { "if-none-match": etag })).status).toBe(304);
  expect((await asBrowser(url, { "if-none-match": '"an older one"' })).status).toBe(200);
});

test("a program gets a line of text", async () => {
  const response = await fetch((await served(config)).url);
  expect([await response.text(), response.headers.get("vary")]).toEqual([
    expect.stringMatching(/^Troupe is running/),
    "accept",
  ]);
});
