import { expect, test } from "vitest";
import { cluster, solo } from "./cluster.ts";

// A change reaches the conversation's object and the listings one after the other. No reader may get between them.

const rounds = 12;
const readers = [0, 1, 2];

/** Each reader looks again and again, with no pause, and reads the moment that the first look holds. */
const readOnce = (holds, read) =>
  Promise.all(
    readers.map(async () => {
      for (let looks = 0; looks < 5000; looks++) if (await holds()) return read();
      throw new Error("It never held");
    }),
  );

test("a conversation that is no longer listed has no history", async () => {
  const { troupe } = await cluster(solo({ backend: "echo" }));
  for (let round = 0; round < rounds; round++) {
    await troupe.ask("s", "hi", { conversation: "c" });
    const reset = troupe.reset("s", { conversation: "c" });
    const histories = await readOnce(
      async () => (await troupe.conversations("s")).items.length === 0,
      () => troupe.history("s", { conversation: "c" }),
    );
    expect(histories).toEqual(readers.map(() => ({ items: [] })));
    await reset;
  }
});

test("a request is never taken for expired while it is being put on record", async () => {
  const { troupe } = await cluster(solo({ backend: "echo" }));
  const { token: first } = await troupe.ask("s", "hi");
  const seen = new Set();
  for (let number = 2; number <= 3 * rounds; number++) {
    const token = first.replace(/1$/, number);
    const isCompleted = async () => {
      const { status, code } = await troupe.request("s", token).catch((error) => error);
      seen.add(code);
      return status === "completed";
    };
    await Promise.all([troupe.ask("s", "hi"), readOnce(isCompleted, () => {})]);
  }
  expect(seen).not.toContain("expired");
});
