import { join } from "node:path";
import { createTroupe } from "troupe";
import { troupeConformance } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../test/lives.ts";

describe.each([
  ["with a store", {}],
  ["with a store and room for one conversation", { maxConversations: 1 }],
])("%s", (_, limits) => {
  const cases = troupeConformance((config) =>
    createTroupe({ ...config, limits, store: join(scratchFolder(), "troupe.db") }),
  );
  test.each(cases)("$name", ({ run }) => expect(run()).resolves.toBeUndefined());
});
