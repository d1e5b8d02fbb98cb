import { expect, test } from "vitest";
import { provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

test.each(dialects)("text from %s that ends like the start of the key arrives whole and in order", async (dialect) => {
  const server = await provider({ reasoning: "Count the cats", text: "Two cats, if you ask" });
  const { events } = await (await troupeOf(server.member(dialect, { apiKey: "sk-0123456789abcdefghij" }))).run();
  const deltas = events.filter(({ type }) => type === "text" || type === "reasoning");
  expect(deltas.map(({ text }) => text).join("")).toBe("Count the catsTwo cats, if you ask");
});
