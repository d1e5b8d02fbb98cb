import { describe, expect, test } from "vitest";
import { fail, provider, stream, troupeOf } from "../../test/provider/server.ts";
import { dialects, eventsOf, sse } from "../../test/provider/streams.ts";

describe.each(dialects)("in a %s stream", (dialect) => {
  const events = eventsOf(dialect, { text: "Half an answer" });

  test.each(['error: {"message":"slot lost"}', 'error:{"error":{"message":"slot lost"}}', "error: slot lost"])(
    "the line %s fails the call",
    async (line) => {
      const server = await provider(stream(`${sse(events.slice(0, 3))}${line}\n\ndata: [DONE]\n\n`));
      const error = await (await troupeOf(server.member(dialect))).failure();
      expect(error).toMatchObject({ code: "provider_error", message: expect.stringContaining("error: slot lost") });
    },
  );

  test.each(["error:", "error: null", ": error: a comment", "errors: 0"])(
    "the line %s is passed over",
    async (line) => {
      const server = await provider(stream(`${line}\n\n${sse(events)}`));
      expect((await (await troupeOf(server.member(dialect))).ask()).text).toBe("Half an answer");
    },
  );
});

test.each(["<400> bad seed", "<image> is not allowed", "<html> is no role", "<Error><Code>Slow</Code></Error>"])(
  "the message %s is kept",
  async (message) => {
    for (const step of [fail(400, { error: { message } }), fail(400, message), fail(200, message)]) {
      const { failure } = await troupeOf((await provider(step)).member("chat"));
      expect((await failure()).message).toContain(message);
    }
  },
);

test.each(["<!DOCTYPE html><p>Down", "<!-- proxy -->\n<html lang=en>\n<body>Down", "<h1>Down</h1>"])(
  "%j is an HTML page",
  async (page) => {
    const { failure } = await troupeOf((await provider(fail(400, page))).member("chat"));
    expect((await failure()).message).toContain("an HTML page");
  },
);
