import { expect, test } from "vitest";
import { proxyFor, proxySettingsIn } from "./proxy.ts";

const both = { HTTP_PROXY: "plain:1", https_proxy: "http://secure:2" };

test.each([
  ["http://a.test", both, "http://plain:1"],
  ["https://a.test", both, "http://secure:2"],
  ["https://a.test", { HTTP_PROXY: "plain:1" }, "http://plain:1"],
  ["http://a.test", { HTTPS_PROXY: "secure:2" }, undefined],
  ["https://a.test", { ...both, NO_PROXY: "*" }, undefined],
  ["https://api.a.test", { ...both, NO_PROXY: "b.test, *.A.test" }, undefined],
  ["https://a.test", { ...both, NO_PROXY: ".a.test:443" }, undefined],
  ["https://a.test:8443", { ...both, NO_PROXY: "a.test:443" }, "http://secure:2"],
  ["https://data.test", { ...both, NO_PROXY: "a.test," }, "http://secure:2"],
])("%s with %o goes through %s", (url, env, proxy) => {
  expect(proxyFor(new URL(url), proxySettingsIn(env))).toBe(proxy);
});
