import { createTroupe } from "troupe";
import { manualClock } from "troupe/testing";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { scratchFolder } from "./example.ts";
import { blocksOf, importBlock } from "./page.ts";

const programs = [
  ["recipes.md", "route.ts", "The second charge has been refunded."],
  ["recipes.md", "refine.ts", "Baked at dawn, gone by noon. (draft 2)"],
  ["recipes.md", "triage.ts", "triage → refunds: Which order?\nrefunds: Refunded."],
  ["recipes.md", "edit.ts", "Plan a weekend in Rome. Make it a week."],
  ["recipes.md", "rejoin.ts", "Once upon a time there was a kettle."],
  ["strategies.md", "best-of-three.ts", "Buenos días. (one of 3)"],
  [
    "flows.md",
    "fan-out.ts",
    "echo: Write a report from these notes.\nNotes on: What causes tides?\nNotes on: Why two a day?",
  ],
  ["flows.md", "backoff.ts", "Kettles: 12 in stock"],
  ["flows.md", "sign-off.ts", "A new chair: approved by Ann."],
  ["agents.md", "quota.ts", "echo: One\necho: Two\nhalted"],
  ["testing.md", "scripted.ts", "Edit: A draft."],
];

beforeEach(() => {
  const before = process.cwd();
  process.chdir(scratchFolder());
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  return () => {
    log.mockRestore();
    process.chdir(before);
  };
});

test.each(["recipes.md", "flows.md"])("every program of %s is run below", (page) => {
  const shown = blocksOf(page, "ts").map((code) => code.slice(3, code.indexOf("\n")));
  expect(shown).toEqual(programs.filter(([where]) => where === page).map(([, file]) => file));
});

test.each(programs)("in %s, %s runs offline", async (page, file, text) => {
  await importBlock(page, file);
  expect(vi.mocked(console.log).mock.calls.join("\n")).toBe(text);
});

test("sign-off.ts gives up after three days", async () => {
  const { config } = await importBlock("flows.md", "sign-off.ts");
  const clock = manualClock();
  const troupe = await createTroupe(config, { clock });
  onTestFinished(() => troupe.close());
  const token = await troupe.tell("expense", "A desk");
  await clock.advance(71 * 3_600_000);
  expect((await troupe.poll("expense", token)).status).toBe("pending");
  await clock.advance(2 * 3_600_000);
  expect((await troupe.wait("expense", token)).text).toBe("A desk: nobody decided in time.");
});
