import { expect, test } from "vitest";
import { memoryEntries } from "./key-value-store.ts";

// This goes below `troupe.kv`, which would spend seconds on copying this much JSON.
test("without a store, the oldest entries go once they add up to 128 MB", async () => {
  const entries = memoryEntries(Infinity);
  const image = "x".repeat(45 * 1024 * 1024);
  const keys = ["oldest", "a", "small", "b", "c"];
  const kept = async () => (await Promise.all(keys.map(async (key) => ((await entries.get(key)) ? key : [])))).flat();
  await entries.set("oldest", "1");
  // What is replaced or deleted no longer counts.
  for (const value of [image, image, undefined, image]) await entries.set("a", value);
  await entries.set("small", "2");
  await entries.set("b", image);
  expect(await kept()).toEqual(["oldest", "a", "small", "b"]);

  await entries.set("c", image);
  expect(await kept()).toEqual(["small", "b", "c"]);
  await entries.set("a", image.repeat(3));
  expect(await kept()).toEqual(["a"]);
});
