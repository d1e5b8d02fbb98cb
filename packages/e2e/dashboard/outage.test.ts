import { expect, test } from "vitest";
import { eventually, opened } from "./stage.ts";

test("a provider's outage shows while it lasts", async () => {
  let isDown = true;
  const answer = { choices: [{ message: { content: "Done." }, finish_reason: "stop" }] };
  const fetch = async () => (isDown ? Response.json({ error: "Down." }, { status: 503 }) : Response.json(answer));
  const { troupe, texts } = await opened({
    providers: { lab: { baseUrl: "http://127.0.0.1:1/v1" } },
    ensembles: { writer: { agent: { model: "lab:m", fetch } } },
  });
  const token = await troupe.tell("writer", "Hi");
  await eventually(async () => (await texts(".card .notice")).join()).toMatch(/lab has been failing \(503\).*: 1\./s);
  isDown = false;
  expect((await troupe.wait("writer", token)).text).toBe("Done.");
  await eventually(() => texts(".card .notice")).toEqual([]);
});
