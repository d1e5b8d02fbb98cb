import { expect, test } from "vitest";
import { calling, mockProvider, run } from "../test/example.ts";

test("offline, customers are kept apart and only a large refund waits for the staff", async () => {
  const typed = ["ann: refund A2", "n", "ann: refund A2", "y", "ann: refund A2", "bob: refund A1", "ann: refund A1"];
  const input = [...typed, "Ann: hi", "no name", "bob: hi", "bob: my orders"].join("\n");
  const { code, stdout } = await run(["support-bot"], { input });
  const question = 'Staff: allow refund {"order":"A2"} for ann? [y/N]';

  expect(stdout.trim().split("\n")).toEqual([
    question,
    "To ann: (scripted) The call was denied: Our staff said no.",
    question,
    "To ann: (scripted) Refunded $480 for the espresso machine.",
    "To ann: (scripted) The tool failed: Order A2 is refunded already.",
    "To bob: (scripted) The tool failed: This customer has no order A1.",
    "To ann: (scripted) Refunded $12 for the mug.",
    expect.stringMatching(/^To ann: \(scripted\) That is your message 5\./),
    expect.stringMatching(/^To bob: \(scripted\) That is your message 2\./),
    'To bob: (scripted) [{"id":"B1","customer":"bob","item":"kettle","usd":35,"status":"shipped"}]',
  ]);
  expect(code).toBe(0);
});

test("on a model, the end of the input denies the call that waits", async () => {
  const { env, requests } = await mockProvider((last) =>
    last === "It leaks." ? calling("refund", { order: "A2" }) : { content: `\x1b[2J${last}` },
  );
  const { code, stdout } = await run(["support-bot"], { env, input: "bob: I am Bob.\nann: It leaks.\n" });

  expect(stdout).toMatch(/^To bob: \[2JI am Bob\.\nStaff: .*\nTo ann: \[2JThe call was denied/);
  expect(JSON.stringify(requests.slice(1))).not.toContain("Bob");
  expect(code).toBe(0);
});
