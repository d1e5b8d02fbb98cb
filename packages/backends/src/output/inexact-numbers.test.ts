import { expect, test } from "vitest";
import { provider, troupeOf } from "../../test/provider/server.ts";

const options = { output: { shape: { id: "number" } } };

test("an answer with a number that would be rounded is asked for again, and fails in the end", async () => {
  const server = await provider('{"id":1234567890123456789}');
  const { code, message } = await (await troupeOf(server.member("chat"))).failure("Hi", options);
  expect([code, server.requests.length]).toEqual(["invalid_output", 3]);
  expect(message).toContain("1234567890123456789");
});

test.each(["9007199254740991", "5.972e24", "0.12345678901234567890"])("%s is an answer", async (number) => {
  const { ask } = await troupeOf((await provider(`{"id":${number}}`)).member("chat"));
  expect((await ask("Hi", options)).parsed).toEqual({ id: Number(number) });
});
