import { backendConformance } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { fail, provider } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const hello = { reasoning: "Hm.", text: "Hello to you.", usage: { input: 10, output: 5, cached: 4 } };
const conforms = (member) =>
  test.each(backendConformance(member))("$name", ({ run }) => expect(run()).resolves.toBeUndefined());

/** The suite's troupe reads the real environment, and this keeps its proxies out of the way. */
const direct = { fetch };

describe.each(dialects)("%s", (dialect) => conforms(async () => (await provider(hello)).member(dialect, direct)));

describe("a fallback", () =>
  conforms(async () => {
    const fallback = (await provider(hello)).member("anthropic", direct);
    return (await provider(fail(401))).member("responses", { ...direct, fallback });
  }));
