import { expect, test } from "vitest";
import { systemClock } from "../platform/clock.ts";
import { Shelves } from "./key-value-store.ts";

// Below `troupe.shelf`, which would spend seconds on copying this much JSON.
test("without a store, the oldest entries go once they add up to 128 MB", async () => {
  const shelves = new Shelves(undefined, systemClock);
  const image = "x".repeat(45 * 1024 * 1024);
  const kept = () => ["oldest", "a", "small", "b", "c"].filter((key) => shelves.get(key) !== undefined);
  await shelves.set("oldest", "1");
  // What is replaced or deleted no longer counts.
  for (const value of [image, image, undefined, image]) await shelves.set("a", value);
  await shelves.set("small", "2");
  await shelves.set("b", image);
  expect(kept()).toEqual(["oldest", "a", "small", "b"]);

  await shelves.set("c", image);
  expect(kept()).toEqual(["small", "b", "c"]);
  await shelves.set("a", image.repeat(3));
  expect(kept()).toEqual(["a"]);
});
