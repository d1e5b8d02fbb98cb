import { expect, test } from "vitest";
import { calling, mockProvider, run } from "../test/example.ts";

test("offline, customers are kept apart and only a large refund waits for the staff", async () => {
  const round = (word) => ["ann: my orders", "ann: refund A2", word, "Ann: refund A1"];
  const input = ["bob: my orders", ...round("n"), "no name", "bob: refund A2", ...round("y")].join("\n");
  const { code, stdout } = await run(["support-bot"], { input });
  const annsOrders = expect.stringMatching(/^To ann: \(scripted\) Your orders: .*mug.*espresso/);
  const question = 'Staff: allow refund {"order":"A2"} for ann? [y/N]';

  expect(stdout.trim().split("\n")).toEqual([
    'To bob: (scripted) Your orders: [{"id":"B1","customer":"bob","item":"kettle","usd":35,"status":"shipped"}]',
    annsOrders,
    question,
    "To ann: (scripted) The call was denied: Our staff said no.",
    "To ann: (scripted) Refunded $12 for the mug.",
    "To bob: (scripted) The tool failed: This customer has no order A2.",
    annsOrders,
    question,
    "To ann: (scripted) Refunded $480 for the espresso machine.",
    "To ann: (scripted) The tool failed: Order A1 is refunded already.",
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
